"""A Gaussian random field with Matérn's covariance, of precision (κ² − Δ)^(ν + d/2)."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from matrixid.inverse.parameters.modes import Modes
from matrixid.inverse.parameters.rounding import RoundedClip
from matrixid.inverse.parameters.tensor import TensorField
from matrixid.linalg import random


class Matern:
    """x = mean + Σ amplitude · coefficient · cosine, with the penalty Σ coefficient².

    The `coefficients` are the unknowns, and x follows them. The weight is the noise's variance.
    A `level` field keeps the mean's size of Q. All calls are collective.

    Attributes:
        units: The unit of length along each axis in which the field is isotropic.
        hyperparameters: The smoothness ν, the length √(2ν) / κ in those units, and sigma.
    """

    convexity = 0.0

    def __init__(self, unknowns: TensorField, mean: NDArray, units: NDArray, level: bool) -> None:
        self.unknowns, self.mean, self.units, self._level = unknowns, mean, units, level
        self.modes = Modes(unknowns, units)
        self.coefficients = np.zeros((len(self.modes.wavenumbers), unknowns.shape[1]))
        self.amplitudes = np.ones((len(self.coefficients), 1))
        self.hyperparameters = np.full(3, np.nan)

    def adopt(self, hyperparameters: NDArray) -> None:
        self.hyperparameters = hyperparameters
        self.rescale(self.log_variances(self.modes.wavenumbers, hyperparameters))

    def rescale(self, log_variances: NDArray) -> None:
        """Give the cosines these variances, and keep the field."""
        old, self.amplitudes = self.amplitudes, np.exp(log_variances / 2)[:, None]
        self.coefficients = self.coefficients * old / self.amplitudes

    def log_variances(self, wavenumbers: NDArray, hyperparameters: NDArray) -> NDArray:
        """The spectral density. The field's overall mean is uncertain by a further sigma."""
        (nu, length, sigma), dim = hyperparameters, len(self.units)
        area = 2 * np.pi * length**2 / nu
        peak = dim / 2 * np.log(area) + gammaln(nu + dim / 2) - gammaln(nu)
        logs = peak - (nu + dim / 2) * np.log1p((wavenumbers * length) ** 2 / (2 * nu))
        logs = np.where(wavenumbers > 0, logs, np.logaddexp(logs, np.log(self.modes.sides.prod())))
        return logs + np.log(dim * sigma**2)  # Q = q I has the coordinate √d log q.

    def value(self, x: NDArray) -> float:
        return self.unknowns.dot(self.coefficients, self.coefficients)

    def field(self) -> NDArray:
        """x, before any bounds."""
        return self.mean + self.to_cells(self.coefficients)

    def bounded(self) -> RoundedClip:
        return RoundedClip(self.unknowns, self.field())

    def to_cells(self, coefficients: NDArray) -> NDArray:
        values, unknowns = self.modes.to_cells(self.amplitudes * coefficients), self.unknowns
        if self._level:
            values -= unknowns.identity * unknowns.level(values)
        return values

    def from_cells(self, values: NDArray) -> NDArray:
        """The transpose of `to_cells`."""
        unknowns, grid = self.unknowns, self.unknowns.grid
        if self._level:
            share = unknowns.dot(values.sum(axis=0), unknowns.identity) / (grid.volume * grid.dim)
            values = values - share * unknowns.level_gradient(values)
        return self.amplitudes * self.modes.from_cells(values)

    def white(self, seed: int) -> NDArray:
        """Coefficients drawn from the prior."""
        keys = random.mix(-1, np.arange(self.coefficients.size))
        return random.normal(keys, seed).reshape(self.coefficients.shape)
