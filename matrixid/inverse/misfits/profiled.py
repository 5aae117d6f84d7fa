"""Least squares with named parameters, which a Schur complement eliminates from the steps in Q.

With Z the readings' derivative by the scalars y, and N = ZᵀWZ + their prior's precision:

    δy = N⁻¹ (ZᵀW r − precision · y) − N⁻¹ ZᵀW J δQ,      Hessian = 2 Jᵀ (W − W Z N⁻¹ ZᵀW) J.

So the optimisers, the weight's search and the posterior see a problem in Q alone.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.simulation import Simulation
from matrixid.inverse.data import WeightedData
from matrixid.inverse.misfits.squares import LeastSquares
from matrixid.inverse.parameters.scalars import Scalars
from matrixid.linalg import random
from matrixid.parallel import total

#: The step of central differences in y. Its error is of second order, and it is long enough to
#: step over the sampling of a drive's history.
_STEP = 3e-4
#: The priors are weighed anew when the noise's variance has changed by this factor.
_RETUNE = 1.5
#: Even exact readings are given this share of their squares as variance.
_LEAST_VARIANCE = 1e-12


def least_squares(simulation: Simulation, data: WeightedData) -> LeastSquares:
    return (Profiled if simulation.model.symbols.names else LeastSquares)(simulation, data)


class Profiled(LeastSquares):
    """Adds the scalars' priors, times the `variance` that the weights leave to the noise."""

    def __init__(self, simulation: Simulation, data: WeightedData) -> None:
        super().__init__(simulation, data)
        self.parameter = Scalars(self.model.symbols)
        self.scalars, self.variance = self.parameter.of(self.model.scalars), np.nan
        self.count -= len(self.scalars)

    def evaluate(self, q: NDArray) -> float:
        for stale in ("sensitivities", "covariance"):
            vars(self).pop(stale, None)
        self.scalars = self.parameter.project(self.scalars)
        try:
            self.model.assign(self.parameter.physical(self.scalars))
            value = super().evaluate(q)
        except InputError:  # A trial step has made a value negative or infinite.
            if np.isnan(self.variance):
                raise
            return np.inf
        if np.isnan(self.variance):
            self.variance = self._found_variance()
        return value + self._precisions @ self.scalars**2

    @cached_property
    def sensitivities(self) -> NDArray:
        """Z, with a row for each scalar, less what the offsets explain."""
        physical, steps = self.parameter.physical, _STEP * np.eye(len(self.scalars))
        rows = [
            self.simulation.difference(physical(self.scalars + h), physical(self.scalars - h))
            for h in steps
        ]
        return np.array([self.centred(row / (2 * _STEP)) for row in rows])

    @cached_property
    def covariance(self) -> NDArray:
        """N⁻¹: that of the scalars at fixed Q, for unit noise variance."""
        normal = total(self.comm, self.sensitivities * self.weights @ self.sensitivities.T)
        return np.linalg.inv(normal + np.diag(self._precisions))

    def gradient(self) -> NDArray:
        left = self.residuals - self.covariance @ self._pull() @ self.sensitivities
        return -2 * self.simulation.jtvec(self.weights * left, rtol=0.0)

    def scalar_step(self) -> tuple[NDArray, float, list[NDArray]]:
        pull, gains = self._pull(), self.covariance @ self.sensitivities
        step = self.covariance @ pull
        return step, float(step @ pull), [self.simulation.jtvec(self.weights * g) for g in gains]

    def adopt_scalars(self) -> None:
        self.scalars = self.parameter.of(self.model.scalars)

    def retune(self, freedom: float | None) -> bool:
        moved, found = super().retune(freedom), self._found_variance()
        if abs(np.log(found / self.variance)) < np.log(_RETUNE):
            return moved
        self.variance = found
        return True

    @property
    def state(self) -> dict[str, Any]:
        return super().state | {"parameters": self.scalars.tolist(), "variance": self.variance}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self.scalars, self.variance = np.array(state["parameters"]), state["variance"]

    @property
    def _precisions(self) -> NDArray:
        return self.variance * self.parameter.precisions

    def _found_variance(self) -> float:
        spare = max(self.count - self._freedom, 0.1 * self.count, 1)
        return max(
            max(self.squares or 0, _LEAST_VARIANCE * self.signal) / spare, self.least_variance
        )

    def _overlaps(self, readings: NDArray) -> NDArray:
        return total(self.comm, self.sensitivities @ (self.weights * readings))

    def _pull(self) -> NDArray:
        return self._overlaps(self.residuals) - self._precisions * self.scalars

    def _unexplained(self, readings: NDArray) -> NDArray:
        return (
            self.centred(readings) - self.covariance @ self._overlaps(readings) @ self.sensitivities
        )

    def _noise(self, seed: int) -> NDArray:
        of_priors = (
            np.sqrt(self._precisions) * random.signs(np.arange(len(self.scalars)), ~seed)[:, 0]
        )
        return super()._noise(seed) - self.covariance @ of_priors @ self.sensitivities
