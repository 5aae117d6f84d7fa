"""Unknown constants that are added to groups of readings, and fitted by projection."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.parallel import total

#: Offsets by sensor and by experiment are fitted in turn, which converges within so many rounds.
_ROUNDS = 200


class Offsets:
    """Each grouping numbers every reading's group, or has −1 for none. All calls are collective."""

    def __init__(self, comm: MPI.Comm, groupings: Sequence[NDArray]) -> None:
        self._comm, self._groupings = comm, [each + 1 for each in groupings]
        self._sizes = [int(total(comm, g.max(initial=0), MPI.MAX)) + 1 for g in self._groupings]

    def __bool__(self) -> bool:
        return bool(self._groupings)

    def __call__(self, residuals: NDArray, weights: NDArray) -> NDArray | float:
        """What the offsets that fit these residuals best add to each reading."""
        fitted: NDArray | float = 0.0
        for _ in range(_ROUNDS if self._groupings[1:] else 1):
            for k, groups in enumerate(self._groupings):
                fitted = fitted + self._means(k, residuals - fitted, weights)[groups]
        return fitted

    def count(self, weights: NDArray) -> int:
        """How many independent offsets these readings have."""
        counts = [
            self._means(k, np.ones(len(weights)), weights).sum() for k in range(len(self._sizes))
        ]
        return round(sum(counts)) - len(counts[1:])

    def _means(self, k: int, residuals: NDArray, weights: NDArray) -> NDArray:
        groups, size = self._groupings[k], self._sizes[k]
        sums = [np.bincount(groups, each, size) for each in (weights * residuals, weights)]
        sums, weights = total(self._comm, sums)
        sums[0] = 0
        return sums / np.maximum(weights, 1e-300)
