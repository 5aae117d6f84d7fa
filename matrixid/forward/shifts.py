"""Time without time steps:  u(t) ≈ Σ w_j(t) (A + s_j M)⁻¹ f  for a few real shifts s_j.

A mode of the body with decay rate λ answers a steady solve with 1 / (λ + s_j), and a drive h(t)
with ∫ exp(−λ(t − τ)) h(τ) dτ. The weights fit the second by the first for all λ ≥ 0, in least
squares, with the error taken relative to 1 / (λ + 1/t).
"""

from collections.abc import Sequence
from functools import cache

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.history import History
from matrixid.parallel import total

#: Shifts to a decade: enough for a step, and the most, which a short pulse needs.
_FEWEST, _MOST = 4, 6
#: A drive that is switched on at t = 0 needs shifts up to this over the first reading's time.
_TOP = 10
#: Shifts are added until every mode's error is below this share of the largest response,
_TOLERANCE = 2e-3
#: or until they span this many decades.
_MOST_DECADES = 9
#: Times whose weights are computed at once, which bounds the memory.
_CHUNK = 10_000


class Shifts:
    """Shifts upward from 1 / `end`, over at least so many decades."""

    def __init__(self, end: float, decades: float, per_decade: int) -> None:
        self.end, self.values = (
            end,
            10 ** (np.arange(np.ceil(decades * per_decade) + 1) / per_decade) / end,
        )
        self._rates = np.append(0, 10 ** np.arange(-2.5, decades + 3, 0.4 / per_decade)) / end
        self._solves = 1 / (self._rates[:, None] + self.values)
        self._fitter = cache(self._least_squares)

    @classmethod
    def serving(
        cls, comm: MPI.Comm, drives: Sequence[tuple[History, NDArray]], first: float, end: float
    ) -> "Shifts":
        """The fewest that serve each history at its times, from `first` to `end`. Collective."""
        decades, per_decade = min(np.log10(_TOP * end / first), _MOST_DECADES), _FEWEST
        shifts = cls(end, decades, per_decade)
        for history, times in drives:
            while True:
                errors, sizes = total(comm, shifts._fit(history, times)[1], MPI.MAX)
                if errors.max() <= _TOLERANCE * sizes.max():
                    break
                too_fast = shifts._rates[errors.argmax()] > shifts.values[-1] / _TOP
                if too_fast and decades < _MOST_DECADES:
                    decades += 1 / per_decade
                elif per_decade < _MOST:
                    per_decade += 1
                else:
                    break
                shifts = cls(end, decades, per_decade)
        return shifts

    def weights(self, history: History, times: NDArray) -> NDArray:
        """By time and shift. They are 0 until t = 0."""
        return self._fit(history, times)[0]

    def _fit(self, history: History, times: NDArray) -> tuple[NDArray, NDArray]:
        """The weights, and each mode's largest error and largest response."""
        weights, largest = np.zeros((len(times), len(self.values))), np.zeros((2, len(self._rates)))
        responses, later = history.responses(self._rates), np.flatnonzero(times > 0)
        # Times within half a decade share their norm, and so their pseudoinverse.
        bands = np.rint(2 * np.log10(times[later] / self.end)).astype(int)
        for band in np.unique(bands):
            norm, inverse = self._fitter(band)
            members = later[bands == band]
            for rows in np.split(members, range(_CHUNK, len(members), _CHUNK)):
                exact = responses(times[rows])
                weights[rows] = (exact * norm) @ inverse[0] @ inverse[1]
                errors = weights[rows] @ self._solves.T - exact
                np.maximum(largest, abs(np.stack([errors, exact])).max(axis=1) * norm, out=largest)
        return weights, largest

    def _least_squares(self, band: int) -> tuple[NDArray, tuple[NDArray, NDArray]]:
        """The norm, and the pseudoinverse in two factors, whose product would lose digits."""
        norm = self._rates + 10 ** (-band / 2) / self.end
        left, sizes, right = np.linalg.svd(norm[:, None] * self._solves, full_matrices=False)
        kept = sizes > 1e-11 * sizes[0]
        return norm, (left[:, kept], right[kept] / sizes[kept, None])
