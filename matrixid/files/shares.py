"""Arrays whose rows are shared among the ranks, in rank order. Every function is collective."""

from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

#: MPI counts a message's bytes in 32 bits, so long arrays go in pieces of this many rows.
_PIECE = 1 << 24


def scatter_rows(comm: MPI.Comm, array: Any) -> NDArray:
    """An equal share of rank 0's array."""
    if comm.size == 1:
        return array
    count = comm.bcast(0 if array is None else len(array))
    ends, step = np.arange(comm.size + 1) * count // comm.size, max(_PIECE // comm.size, 1)
    pieces = []
    for start in range(0, max(np.diff(ends).max(), 1), step):
        shares = None if array is None else np.split(array, ends[1:-1])
        pieces.append(comm.scatter(shares and [share[start : start + step] for share in shares]))
    return np.concatenate(pieces)


def fetch_rows(comm: MPI.Comm, share: NDArray, wanted: NDArray) -> NDArray:
    """The rows with these numbers, from whichever rank holds them."""
    if comm.size == 1:
        return share[wanted]
    starts = np.cumsum([0, *comm.allgather(len(share))])
    distinct, again = np.unique(wanted, return_inverse=True)
    asked = comm.alltoall(np.split(distinct, np.searchsorted(distinct, starts[1:-1])))
    return np.concatenate(comm.alltoall([share[rows - starts[comm.rank]] for rows in asked]))[again]
