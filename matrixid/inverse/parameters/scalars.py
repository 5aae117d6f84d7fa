"""The named numbers of `[parameters]`."""

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.symbols import Symbols

#: A positive number's prior has this standard deviation in its logarithm. That is far too wide to
#: bias it, but it holds at its guess a number that the readings leave free.
LOG_SIGMA = 10.0
#: The unknowns stay within this of 0.
_LIMIT = 30.0


class Scalars:
    """A `Parameter`, the same on every rank: y = log(p / guess), or (p − guess) / sigma.

    Each has a Gaussian prior about 0, with the given `precisions`.
    """

    def __init__(self, symbols: Symbols) -> None:
        self.names, self._guesses = symbols.names, symbols.guesses
        self.positive = np.array([each.sigma is None for each in symbols.parameters], dtype=bool)
        self._sigmas = np.array([each.sigma or 1.0 for each in symbols.parameters])
        self.precisions = np.where(self.positive, LOG_SIGMA**-2, 1.0)

    def of(self, values: NDArray) -> NDArray:
        ratios = np.divide(values, self._guesses, out=np.ones(len(values)), where=self.positive)
        return np.where(self.positive, np.log(ratios), (values - self._guesses) / self._sigmas)

    def physical(self, y: NDArray) -> NDArray:
        growth = np.exp(y * self.positive)
        return np.where(self.positive, self._guesses * growth, self._guesses + self._sigmas * y)

    def slopes(self, y: NDArray) -> NDArray:
        return np.where(self.positive, self.physical(y), self._sigmas)

    def project(self, y: NDArray) -> NDArray:
        return np.where(self.positive, y.clip(-_LIMIT, _LIMIT), y)
