"""Recognising a uniform Q and its multiples, which can share one factorisation."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.parallel import total

ROUNDING = 1e-14


def common_row(comm: MPI.Comm, q: NDArray) -> NDArray | None:
    """The one row of a uniform Q, or None. Collective."""
    # A rank whose rows differ gives infinite extremes: the true ones are slow to find.
    least = -np.inf if np.array_equal(q[1:], q[:-1]) else np.inf
    extremes = [each.max(axis=0, initial=least) for each in (q[:1], -q[:1])]
    highest, negated_lowest = total(comm, extremes, MPI.MAX)
    return highest if (highest == -negated_lowest).all() else None


def ratio(new: NDArray | None, old: NDArray | None) -> float | None:
    """The factor from one row to another, if they differ in nothing else but rounding."""
    if new is None or old is None or not old.any():
        return None
    factor = new[abs(old).argmax()] / old[abs(old).argmax()]
    return factor if abs(new - factor * old).max() < ROUNDING * abs(new).max() else None
