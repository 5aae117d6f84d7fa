"""Write a problem's readings as a table that reads back to the same numbers."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.tables.headers import AXES, REFERENCES
from matrixid.files.tables.writing import write_table
from matrixid.parallel import agreed
from matrixid.problem import Problem, Readings


def write_readings(problem: Problem, path: Path | str) -> None:
    """Write every experiment's readings to one CSV file. Collective."""
    comm, dim = problem.mesh.comm, problem.mesh.geometry.dim
    parts: list[dict[str, NDArray]] = []
    for name, experiment in zip(problem.names, problem.experiments, strict=True):
        if not isinstance(readings := experiment.readings, Readings):
            raise InputError(f"Experiment {name!r} has no readings at points. Simulate it first.")
        columns = _columns(name, readings, dim)
        parts += (comm.gather(columns) or []) if readings.spread and comm.size > 1 else [columns]
    with agreed(comm):
        if comm.rank == 0:
            headers = ["experiment", *AXES, *REFERENCES, "t", "u", "sigma", "baseline"]
            present = [header for header in headers if any(header in part for part in parts)]
            write_table(path, {header: _joined(parts, header) for header in present})


def _columns(name: str, readings: Readings, dim: int) -> dict[str, NDArray]:
    columns = {"experiment": np.full(len(readings.values), name, object), "u": readings.values}
    for axes, points in ((AXES, readings.points), (REFERENCES, readings.reference)):
        if points is not None:
            columns |= dict(zip(axes[:dim], points.T, strict=False))
    optional = {"t": readings.times, "sigma": readings.sigma, "baseline": readings.baseline}
    return columns | {header: each for header, each in optional.items() if each is not None}


def _joined(parts: list[dict[str, NDArray]], header: str) -> NDArray:
    return np.concatenate([part.get(header, np.full(len(part["u"]), np.nan)) for part in parts])
