"""Small collective helpers. Every rank of the communicator must call each of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import InputError, SolveError

T = TypeVar("T")


@contextmanager
def agreed(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the input, solve or file error that any rank meets in the block.

    The block must make no collective call: a rank that has raised would never join it.
    """
    error: Exception | None = None
    try:
        yield
    except (InputError, SolveError, OSError) as caught:
        error = caught
    for rank, other in enumerate(comm.allgather(error)):
        if other is not None:
            raise error if error is not None and rank == comm.rank else other


def on_root(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do the work on rank 0 alone, and give its result or its error to every rank."""
    with agreed(comm):
        result = work() if comm.rank == 0 else None
    return result if comm.size == 1 else comm.bcast(result)  # type: ignore[return-value]


def total(comm: MPI.Comm, values: ArrayLike, op: MPI.Op = MPI.SUM) -> Any:
    """Reduce a number or an array over the ranks, entry by entry."""
    result = np.array(values, dtype=float, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, op)
    return result if result.ndim else float(result)


def largest(comm: MPI.Comm, values: ArrayLike) -> float:
    """The largest entry on any rank, or −inf where there is none."""
    return total(comm, np.max(np.asarray(values, dtype=float), initial=-np.inf), MPI.MAX)


def offset(comm: MPI.Comm, count: int) -> int:
    """The sum of the lower ranks' counts: the global index of this rank's first row."""
    return sum(comm.allgather(count)[: comm.rank])


def quantile(comm: MPI.Comm, values: NDArray, share: float) -> float:
    """A quantile of all ranks' values ≥ 0 to about 0.1%, or NaN where there are none."""
    top, bins, width = largest(comm, values), 40_000, 1e-3
    if not top > 0:
        return 0.0 if top == 0 else np.nan
    depths = -np.log(np.maximum(values / top, np.exp(width * (0.5 - bins)))) / width
    counts = total(comm, np.bincount(bins - 1 - depths.astype(int), minlength=bins).cumsum())
    return float(top * np.exp(width * (np.searchsorted(counts, share * counts[-1]) + 1 - bins)))


def send_rows(comm: MPI.Comm, rows: NDArray, destinations: NDArray) -> NDArray:
    """Send each row to its destination rank. Rows arrive ordered by sender, then as sent."""
    return np.concatenate(comm.alltoall([rows[destinations == rank] for rank in range(comm.size)]))
