"""Stored results made up from formulas, so that drawing is tested without solving anything."""

import numpy as np
from scipy.spatial import Delaunay

from matrixid.files.results.grid import tensor_arrays
from matrixid.files.results.stored import FORMAT, Stored
from matrixid.linalg import tensors


def lattice(dim, n):
    points = np.indices((n + 1,) * dim).reshape(dim, -1).T / n
    if dim == 3:
        jitter = np.random.default_rng(0).uniform(-0.1, 0.1, points.shape) / n
        points += jitter * ((points > 0) & (points < 1))
        return points, Delaunay(points).simplices
    corner = np.arange(len(points)).reshape(n + 1, -1)[:-1, :-1].reshape(-1, 1)
    cells = np.concatenate([corner + np.array([0, n + 1, n + 2]), corner + np.array([0, 1, n + 2])])
    return np.pad(points, ((0, 0), (0, 1))), cells


def swirl(x, dim=2):
    """Three times as conductive along a direction that turns with x. Shape (n, dim, dim)."""
    along = np.column_stack([np.cos(3 * x[:, 0]), np.sin(3 * x[:, 0]), x[:, 2] - 0.5])[:, :dim]
    return (1 + x[:, 1, None, None]) * (np.eye(dim) + 2 * along[:, :, None] * along[:, None, :])


def made_up(dim=2, n=8, *, Q=swirl, readings=30, names=("a", "b"), size=1, origin=0, **summary):
    rng = np.random.default_rng(1)
    points, cells = lattice(dim, n)
    centres = points[cells].mean(axis=1)
    matrices = Q(centres, dim)
    spread = {f"uncertainty_{name}": 0.05 + 0.1 * centres[:, 0] for name in tensors.components(dim)}
    place = lambda unit: unit * size + origin  # noqa: E731
    sensors = place(rng.uniform(size=(readings, 3)))
    model, residual = rng.normal(size=readings), 0.01 * rng.normal(size=readings)
    steps = np.arange(1.0, 7)
    return Stored(
        place(points),
        cells,
        {**tensor_arrays(matrices), **spread, "determined": 1 - centres[:, 0] ** 2},
        dict.fromkeys(names, points[:, 0]),
        {
            **{"format": FORMAT, "converged": True, "iterations": 6, "seconds": 1.5, "ranks": 1},
            **{"objective": 0.25, "gap": None, "misfit_kind": "least squares", "chi2": 1.0},
            **{
                "weight": 0.1,
                "weight_rule": "It was made up.",
                "noise": 0.01,
                "noise_stated": True,
            },
            **{"dimension": dim, "cells": len(cells), "vertices": len(points), "volume": 1.0},
            **{"unknowns": 3 * len(cells), "warnings": [], "notes": [], "zones": []},
            "experiments": [
                {"name": name, "kind": "sensors", "readings": readings // len(names), "wells": 1}
                | {"missing": 0, "left_out": 0, "outliers": 0}
                | {"rms": 0.01, "relative": 0.01, "chi2": 1.0}
                for name in names
            ],
            "wells": [{"experiment": names[0], "at": place(np.full(3, 0.3))[:dim], "rate": 1.0}],
            "weight_curve": [
                {"weight": w, "misfit": 1 + w, "penalty": 1, "freedom": w**-0.5, "proposal": 0.1}
                for w in (10, 1, 0.1)
            ],
            "validation": None,
            "settings": {
                "coefficient": {"kind": "tensor", "per": "cell", "bounds": [0, None]},
                "penalty": {"kind": "smooth", "scale": "log", "weight": "auto"},
                "solver": {"method": "newton"},
            },
            "inputs": {"problem.toml": "ab" * 32},
            "versions": {"matrixid": "0.1.0"},
            "command": "matrixid run problem.toml --out out",
            **summary,
        },
        {"iteration": steps, "objective": 0.25 + 9**-steps, "misfit": 5**-steps}
        | {"residual": 10**-steps, "weight": 1 / steps},
        {
            "experiment": np.resize(names, readings),
            **dict(zip("xyz"[:dim], sensors.T, strict=False)),
            **{"u": model + residual, "model": model, "residual": residual},
            "sigma": np.full(readings, 0.01),
            "used": np.full(readings, True),
            "outlier": np.full(readings, False),
        },
    )
