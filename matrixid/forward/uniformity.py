"""Recognising a uniform Q and its multiples, which can share one factorisation."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.parallel import total

ROUNDING = 1e-14


def common_row(comm: MPI.Comm, q: NDArray) -> NDArray | None:
    """The one row of a uniform Q, or None. Collective."""
    rows = q[[0, -1]] if (q[:1] != q[-1:]).any() else q
    extremes = [each.max(axis=0, initial=-np.inf) for each in (rows, -rows)]
    highest, negated_lowest = total(comm, extremes, MPI.MAX)
    return highest if (highest == -negated_lowest).all() else None


def ratio(new: NDArray | None, old: NDArray | None) -> float | None:
    """The factor from one row to another, if they differ in nothing else but rounding."""
    if new is None or old is None or not old.any():
        return None
    factor = new[abs(old).argmax()] / old[abs(old).argmax()]
    return factor if abs(new - factor * old).max() < ROUNDING * abs(new).max() else None
