"""pyEIT: one-step difference imaging of a tank, from the case's files to an image."""

from functools import cache
from itertools import product
from pathlib import Path
from time import perf_counter

import numpy as np
from numpy.typing import NDArray
from pyeit import mesh
from pyeit.eit.interp2d import sim2pts
from pyeit.eit.jac import JAC
from pyeit.eit.protocol import PyEITProtocol
from scipy.interpolate import griddata

_ELECTRODES = 32
SWEEP = list(product((0.0, 0.25, 0.5, 0.75, 1.0), (10.0**k for k in range(-5, 3))))


def run(case: str, settings: list[list[float]] | None = None) -> dict:
    """The best of the settings of (p, λ), or else of the sweep, and the time spent on scoring."""
    wells, readings = (
        np.genfromtxt(Path(case) / name, delimiter=",", names=True, dtype=None)
        for name in ("wells.csv", "readings.csv")
    )
    protocol, change = _protocol(wells, readings)
    disc = mesh.create(_ELECTRODES)
    radius, eit = np.hypot(wells["x"][0], wells["y"][0]), JAC(disc, protocol)
    eit.fwd.compute_jac = cache(eit.fwd.compute_jac)  # All settings of a sweep share it.
    trials, scoring = [], 0.0
    for p, lamb in settings or SWEEP:
        eit.setup(p=p, lamb=lamb, method="kotre")
        image = sim2pts(disc.node, disc.element, eit.solve(change, np.zeros_like(change)))
        began = perf_counter()
        trials.append((_correlation(radius * disc.node[:, :2], image, Path(case)), [p, lamb]))
        scoring += perf_counter() - began
        print(trials[-1], flush=True)
    correlation, setting = max(trials)
    return {"correlation": correlation, "setting": setting, "scoring": scoring}


def _electrodes(x: NDArray, y: NDArray) -> NDArray:
    """pyEIT numbers its electrodes clockwise from the negative x-axis."""
    return np.rint((np.pi - np.arctan2(y, x)) / (2 * np.pi) * _ELECTRODES).astype(int) % _ELECTRODES


def _protocol(wells: NDArray, readings: NDArray) -> tuple[PyEITProtocol, NDArray]:
    """The injections and measured pairs, and each pair's change from the baseline per unit current.

    pyEIT needs as many pairs in every injection. An electrode against itself fills up, harmlessly.
    """
    names, counts = np.unique(readings["experiment"], return_counts=True)
    injections, pairs = [], np.zeros((len(names), counts.max(), 2), dtype=int)
    change = np.zeros(pairs.shape[:2])
    for k, name in enumerate(names):
        poles = np.sort(wells[wells["experiment"] == name], order="rate")[::-1]
        rows = readings[readings["experiment"] == name]
        injections.append(_electrodes(poles["x"], poles["y"]))
        pairs[k, : len(rows), 0] = _electrodes(rows["x"], rows["y"])
        pairs[k, : len(rows), 1] = _electrodes(rows["x_ref"], rows["y_ref"])
        change[k, : len(rows)] = (rows["u"] - rows["baseline"]) / poles["rate"][0]
    kept = np.ones(change.size, dtype=bool)
    return PyEITProtocol(np.array(injections), pairs, kept), change.ravel()


def _correlation(nodes: NDArray, image: NDArray, case: Path) -> float:
    answer = np.load(case / "answer.npz")
    inside, nearest = (griddata(nodes, image, answer["points"], m) for m in ("linear", "nearest"))
    return float(np.corrcoef(np.where(np.isnan(inside), nearest, inside), answer["sign"])[0, 1])
