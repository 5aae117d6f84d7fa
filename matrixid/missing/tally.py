"""The distinct values of an array that is spread over the ranks. All calls are collective."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.parallel import largest, total

#: How many values each rank offers, to choose ranges of about equal length from.
_SAMPLES = 64


@dataclass(frozen=True, eq=False)
class Tally:
    """This rank's distinct values, which rise within it and from rank to rank, and their counts."""

    values: NDArray
    counts: NDArray
    comm: MPI.Comm

    @classmethod
    def of(cls, share: NDArray, comm: MPI.Comm) -> "Tally":
        """By a sample sort."""
        values, counts = np.unique(share, return_counts=True)
        if comm.size == 1:
            return cls(values, counts, comm)
        samples = np.sort(np.concatenate(comm.allgather(values[:: len(values) // _SAMPLES + 1])))
        if not len(samples):
            return cls(values, counts, comm)
        cuts = values.searchsorted(samples[len(samples) * np.arange(1, comm.size) // comm.size])
        values, counts = (
            np.concatenate(comm.alltoall(np.split(a, cuts))) for a in (values, counts)
        )
        values, same = np.unique(values, return_inverse=True)
        return cls(values, np.bincount(same, counts).astype(int), comm)

    def __getitem__(self, chosen: NDArray) -> "Tally":
        return Tally(self.values[chosen], self.counts[chosen], self.comm)

    def size(self) -> int:
        return int(total(self.comm, len(self.values)))

    def gathered(self) -> "Tally":
        """All of it, on every rank."""
        values, counts = zip(*self.comm.allgather((self.values, self.counts)), strict=True)
        return Tally(np.concatenate(values), np.concatenate(counts), MPI.COMM_SELF)

    def ends(self, count: int) -> "Tally":
        """This many of the least values and of the greatest, on every rank."""

        def trimmed(tally: Tally) -> Tally:
            size = len(tally.values)
            return tally[np.r_[:count, size - count : size]] if size > 2 * count else tally

        return trimmed(trimmed(self).gathered())

    def widest_gap(self) -> float:
        return largest(self.comm, np.diff(with_previous(self.comm, self.values)))

    def quantile(self, share: float) -> float:
        """That of `np.quantile` on the whole array."""
        sums = self.comm.allgather(int(self.counts.sum()))
        firsts = sum(sums[: self.comm.rank]) + np.cumsum(self.counts) - self.counts
        below, fraction = divmod(share * (sum(sums) - 1), 1)
        around = [largest(self.comm, self.values[firsts <= k]) for k in (below, below + 1)]
        return float(np.quantile(around, fraction))


def with_previous(comm: MPI.Comm, share: NDArray) -> NDArray:
    """This rank's share of an array, after the entry that stands before it."""
    before = np.concatenate([share[:0], *comm.allgather(share[-1:])[: comm.rank]])
    return np.concatenate([before[-1:], share])
