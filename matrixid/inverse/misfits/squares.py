"""Least squares, which suits sensors with independent noise, and time series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.simulation import Simulation
from matrixid.inverse.data import WeightedData
from matrixid.inverse.misfits.misfit import Misfit
from matrixid.parallel import quantile, total

#: Huber's threshold in standard deviations, which costs Gaussian noise 1% of its efficiency.
_HUBER = 2.0
#: A Gaussian's standard deviation over the median of its size.
MEDIAN_TO_SIGMA = 1.4826
#: With this many sensors in each experiment, the Hessian is like that of full fields.
_MANY = 500
#: An offset and Huber's weights depend on each other, and settle within so many rounds.
_ROUNDS = 30


class LeastSquares(Misfit):
    """Σ ((d − prediction) / sigma)². Beyond `threshold` sigmas it grows linearly, as Huber's loss.

    `residuals` are d − prediction, less the offsets that fit them.
    """

    kind = "least squares"
    unit = np.inf

    def __init__(self, simulation: Simulation, data: WeightedData) -> None:
        super().__init__(simulation, data)
        surveys = self.observations.surveys
        self.count, self.signal = data.count, total(self.comm, data.weights @ data.values**2)
        self.threshold, self.least_variance = np.inf, float(data.sigma is not None)
        self._freedom = 0.0
        sensors = min(self.count, total(self.comm, sum(each.rows.shape[0] for each in surveys)))
        self.sparse = not self.observations.full and sensors < _MANY * len(surveys)

    def evaluate(self, q: NDArray) -> float:
        self.model.set(q)
        self._predictions = self.simulation.predict()
        stated = self.weights = self.data.weights
        residuals, robust = self.data.values - self._predictions, np.isfinite(self.threshold)
        for _ in range(_ROUNDS if robust and self.observations.offsets else 1):
            sizes = np.sqrt(stated) * abs(self.centred(residuals))
            if robust:
                self.weights = stated * self.threshold / np.maximum(sizes, self.threshold)
        self.residuals, capped = self.centred(residuals), np.minimum(sizes, self.threshold)
        self.squares, value = total(self.comm, [capped @ capped, capped @ (2 * sizes - capped)])
        return value

    def predictions(self) -> NDArray:
        return self._predictions

    def gradient(self) -> NDArray:
        return -2 * self.simulation.jtvec(self.weights * self.residuals, rtol=0.0)

    def curvature(self, conductances: NDArray) -> NDArray:
        changes = self._unexplained(self.simulation.jvec(conductances))
        return 2 * self.simulation.jtvec(self.weights * changes)

    def sample(self, seed: int) -> NDArray:
        return -np.sqrt(2) * self.simulation.jtvec(self.weights * self._noise(seed))

    def centred(self, readings: NDArray) -> NDArray:
        return readings - self.observations.offsets(readings, self.weights)

    def retune(self, freedom: float | None) -> bool:
        """Set a robust threshold from the residuals' median."""
        self._freedom = self._freedom if freedom is None else freedom
        if self.model.problem.data.loss != "robust":
            return False
        sizes = (np.sqrt(self.data.weights) * abs(self.residuals))[self.data.used]
        spare = max(1 - self._freedom / self.count, 0.1)
        spread = MEDIAN_TO_SIGMA * quantile(self.comm, sizes, 0.5) / np.sqrt(spare)
        least = self.least_variance or 1e-8 * np.sqrt(self.signal / self.count)
        threshold = _HUBER * max(spread, least)
        if moved := abs(np.log(threshold / min(self.threshold, 1e300))) > 0.02:
            self.threshold = threshold
        return bool(moved)

    @property
    def state(self) -> dict[str, Any]:
        return {"threshold": self.threshold if np.isfinite(self.threshold) else None}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.threshold = state["threshold"] or np.inf

    def _unexplained(self, readings: NDArray) -> NDArray:
        """What is left of a change in the readings once all that is not Q has adapted."""
        return self.centred(readings)

    def _noise(self, seed: int) -> NDArray:
        damping = np.sqrt(self.data.weights / np.where(self.data.used, self.weights, 1))
        return self._unexplained(self.data.noise(seed) * damping)
