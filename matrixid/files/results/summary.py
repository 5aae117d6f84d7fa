"""The content of `summary.json`."""

import platform
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from importlib.metadata import PackageNotFoundError, version
from numbers import Real
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from matrixid.errors import Caution
from matrixid.files.results.stored import FORMAT
from matrixid.inverse.records import Solution
from matrixid.problem import Penalty, Problem

_OF_SOLUTION = (
    *("converged", "iterations", "objective", "gap", "misfit_kind", "weight", "weight_rule"),
    *("chi2", "noise", "noise_stated", "seconds", "warnings", "zones", "validation", "optimality"),
    *("parameters", "correlations", "prior"),
)
_OF_REVIEW = ("dimension", "cells", "vertices", "volume", "unknowns", "conditions", "surveyed")


def summarise(solution: Solution, command: str | None = None) -> dict[str, Any]:
    problem, review = solution.problem, solution.review
    fits = {fit.name: vars(fit) for fit in solution.experiments}
    unfitted = {"rms": None, "relative": None, "chi2": None, "outliers": 0}
    summary = {
        "format": FORMAT,
        **{key: getattr(solution, key) for key in _OF_SOLUTION},
        **{key: getattr(review, key) for key in _OF_REVIEW},
        "notes": plain_notes(problem),
        "experiments": [vars(each) | fits.get(each.name, unfitted) for each in review.experiments],
        "wells": [
            {"experiment": name, **vars(well), "at": well.point}
            for name, experiment in zip(problem.names, problem.experiments, strict=True)
            for well in experiment.wells
        ],
        "weight_curve": solution.weight_curve,
        "settings": _settings(problem),
        "inputs": problem.inputs,
        "versions": _versions(),
        "ranks": problem.mesh.comm.size,
        "command": command,
    }
    return plain(summary)


def plain_notes(problem: Problem) -> list[str]:
    """Those that are not among the warnings."""
    return [note for note in problem.notes if not isinstance(note, Caution)]


def plain(value: Any) -> Any:
    """The same in values that strict JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Real):
        return float(value) if np.isfinite(float(value)) else None
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if is_dataclass(value) and not callable(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    return getattr(value, "text", "field")


def _settings(problem: Problem) -> dict[str, Any]:
    default = None if problem.coefficient.per == "domain" else Penalty()
    return {
        "equation": problem.equation,
        "axisymmetric": problem.axisymmetric,
        "unbounded": problem.unbounded,
        "coefficient": problem.coefficient,
        "penalty": problem.penalty or default,
        "data": problem.data,
        "solver": problem.solver,
    }


def _versions() -> dict[str, str]:
    try:
        own = version("matrixid")
    except PackageNotFoundError:  # a checkout on the path, never installed
        own = "unknown"
    library, release = MPI.get_vendor()
    return {
        "matrixid": own,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{library} {'.'.join(map(str, release))}",
        "numpy": np.__version__,
    }
