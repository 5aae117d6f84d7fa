"""Time without time steps:  u(t) ≈ Σ w_j(t) (A + s_j M)⁻¹ f  for a few real shifts s_j.

A mode of the body with decay rate λ answers a steady solve with 1 / (λ + s_j), and a drive h(t)
with ∫ exp(−λ(t − τ)) h(τ) dτ. The weights fit the second by the first for all λ ≥ 0, in least
squares, with the error taken relative to 1 / (λ + 1/t).
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.history import History

_PER_DECADE = 4
#: A drive that is switched on at t = 0 needs shifts up to this over the first reading's time.
_TOP = 10
#: Later switches add shifts until every mode's error is below this share of the drive's peak,
_TOLERANCE = 2e-3
#: or until the shifts span this many decades.
_MOST_DECADES = 9
#: Times whose weights are computed at once, which bounds the memory.
_CHUNK = 10_000


class Shifts:
    """`count` shifts upward from 1 / `end`."""

    def __init__(self, end: float, count: int) -> None:
        self.end, self.values = end, 10 ** (np.arange(count) / _PER_DECADE) / end
        decades = np.arange(-2.5, (count - 1) / _PER_DECADE + 3, 0.4 / _PER_DECADE)
        self._rates = np.append(0, 10**decades) / end
        self._solves = 1 / (self._rates[:, None] + self.values)
        self._fitter = cache(self._least_squares)

    @classmethod
    def serving(
        cls, drives: Sequence[tuple[History, NDArray]], first: float, end: float
    ) -> "Shifts":
        """The fewest that serve each history at its times, which run from `first` to `end`."""
        most = _MOST_DECADES * _PER_DECADE
        count = min(int(np.ceil(_PER_DECADE * np.log10(_TOP * end / first))) + 1, most)
        for history, times in drives:
            while count < most and cls(end, count).fit(history, times)[1] > _TOLERANCE:
                count += 1
        return cls(end, count)

    def fit(self, history: History, times: NDArray) -> tuple[NDArray, float]:
        """The weights by time and shift, which are 0 until t = 0, and the largest error."""
        weights, error = np.zeros((len(times), len(self.values))), 0.0
        responses, later = history.responses(self._rates), np.flatnonzero(times > 0)
        # Times within half a decade share their norm, and so their pseudoinverse.
        bands = np.rint(2 * np.log10(times[later] / self.end)).astype(int)
        for band in np.unique(bands):
            norm, inverse = self._fitter(band)
            members = later[bands == band]
            for rows in np.split(members, range(_CHUNK, len(members), _CHUNK)):
                exact = responses(times[rows])
                weights[rows] = (exact * norm) @ inverse[0] @ inverse[1]
                error = max(error, abs((weights[rows] @ self._solves.T - exact) * norm).max())
        return weights, error

    def _least_squares(self, band: int) -> tuple[NDArray, tuple[NDArray, NDArray]]:
        """The norm, and the pseudoinverse in two factors, whose product would lose digits."""
        norm = self._rates + 10 ** (-band / 2) / self.end
        left, sizes, right = np.linalg.svd(norm[:, None] * self._solves, full_matrices=False)
        kept = sizes > 1e-11 * sizes[0]
        return norm, (left[:, kept], right[kept] / sizes[kept, None])
