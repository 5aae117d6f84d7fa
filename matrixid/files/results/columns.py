"""The columns of `history.csv` and `fit.csv`."""

from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from matrixid.files.ordering import Ordering
from matrixid.inverse.records import Solution, Step
from matrixid.parallel import largest


def history_columns(solution: Solution) -> dict[str, NDArray]:
    names = [each.name for each in fields(Step)]
    return {name: np.array([getattr(step, name) for step in solution.history]) for name in names}


def fit_columns(solution: Solution) -> dict[str, NDArray]:
    """This rank's block of the readings, by experiment and then in input order. Collective."""
    fit, mesh = solution.fit, solution.problem.mesh
    comm, axes = mesh.comm, "xyz"[: mesh.geometry.dim]
    rows = int(max(largest(comm, fit.row), 0)) + 1
    block = Ordering(comm, fit.experiment.astype(np.int64) * rows + fit.row).block
    columns = {"experiment": fit.experiment, **dict(zip(axes, fit.points.T, strict=False))}
    if largest(comm, np.isfinite(fit.reference).any()):
        columns |= {f"{axis}_ref": fit.reference[:, k] for k, axis in enumerate(axes)}
    if largest(comm, np.isfinite(fit.time).any()):
        columns["t"] = fit.time
    columns |= {"u": fit.value, "model": fit.model, "residual": fit.value - fit.model}
    if solution.validation is not None:
        columns["predicted"] = fit.predicted
    columns |= {"sigma": fit.sigma, "used": fit.used, "outlier": fit.outlier}
    columns = {name: block(column) for name, column in columns.items()}
    columns["experiment"] = np.array(solution.problem.names, dtype=object)[columns["experiment"]]
    return columns
