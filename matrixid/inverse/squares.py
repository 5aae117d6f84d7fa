"""Least squares, the limit of the relaxed misfit that suits sensors and independent noise."""

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.counting import Count
from matrixid.inverse.evidence import Evidence
from matrixid.inverse.misfit import Misfit
from matrixid.inverse.sensors import Sensors
from matrixid.parallel import quantile, total

#: Huber's threshold in standard deviations, which costs Gaussian noise 1% of its efficiency.
HUBER = 2.0
#: With this many sensors in each experiment, the Hessian is like that of full fields.
_MANY = 500
#: This Hessian's eigenvalues span many decades, so its solves must be closer than an energy's.
_STEERING = 1e-6


class LeastSquares(Misfit):
    """Σ ((B u − d) / sigma)². Beyond `threshold` sigmas it grows linearly, as Huber's loss."""

    kind = "least squares"
    unit = np.inf
    steering = _STEERING

    def __init__(self, evidence: Evidence, robust: bool = False, stated: bool = False) -> None:
        super().__init__(evidence.observations.model)
        self.evidence, self.observations, self.count = (
            evidence,
            evidence.observations,
            evidence.count,
        )
        self.signal = total(self.comm, evidence.weights @ evidence.values**2)
        self.threshold, self._robust, self.least_variance = np.inf, robust, float(stated)
        self._freedom = 0.0
        self._sensors = Sensors.if_few(evidence)
        self.sparse = not self.observations.full and self.count < _MANY * len(self.model.labels)

    def gradient(self) -> NDArray:
        return 2 * self._back(self.weights * self.residuals, rtol=0.0)

    def curvature(self, conductances: NDArray) -> NDArray:
        if self._sensors is None:
            return super().curvature(conductances)
        readings = self._sensors.read(conductances)
        return 2 * self._back(self.weights * self._centred(readings))

    def precisions(self) -> NDArray:
        return self.evidence.precisions

    def sample(self, seed: int) -> NDArray:
        damping = np.sqrt(self.evidence.weights / np.where(self.evidence.used, self.weights, 1))
        noise = self._centred(self.evidence.noise(seed) * damping)
        return np.sqrt(2) * self._back(self.weights * noise)

    def follow_residuals(self, count: Count | None) -> bool:
        """Set a robust threshold from the residuals' median, and say whether it has moved."""
        if not self._robust:
            return False
        self._freedom = count.freedom if count else self._freedom
        sizes = (np.sqrt(self.evidence.weights) * abs(self.residuals))[self.evidence.used]
        spare = max(1 - self._freedom / self.count, 0.1)
        spread = 1.4826 * quantile(self.comm, sizes, 0.5) / np.sqrt(spare)
        least = self.least_variance or 1e-8 * np.sqrt(self.signal / self.count)
        threshold = HUBER * max(spread, least)
        if moved := abs(np.log(threshold / min(self.threshold, 1e300))) > 0.02:
            self.threshold = threshold
        return bool(moved)

    def _value(self) -> float:
        if self._sensors is not None:
            self._sensors.update(self._du)
        stated = self.weights = self.evidence.weights
        residuals = self.evidence.values - self.observations.of(self.states)
        robust = np.isfinite(self.threshold)
        # An offset and Huber's weights depend on each other.
        for _ in range(30 if robust and self.model.floating.any() else 1):
            self.residuals = self._centred(residuals)
            sizes = np.sqrt(stated) * abs(self.residuals)
            if robust:
                self.weights = stated * self.threshold / np.maximum(sizes, self.threshold)
        self.residuals = self._centred(residuals)
        capped = np.minimum(sizes, self.threshold)
        self.squares, value = total(self.comm, [capped @ capped, capped @ (2 * sizes - capped)])
        return value

    def _weigh(self, changes: NDArray) -> NDArray:
        pulls = self.weights * self._centred(self.observations.of(changes))
        return self.model.solve(self.observations.back(pulls), rtol=_STEERING)

    def _centred(self, readings: NDArray) -> NDArray:
        return readings - self.observations.offsets(readings, self.weights)

    def _back(self, pulls: NDArray, rtol: float = _STEERING) -> NDArray:
        """The adjoint of these pulls on the readings, against the states."""
        if self._sensors is not None and rtol:
            return self._sensors.adjoint(pulls)
        return self._against_states(self.model.solve(self.observations.back(pulls), rtol=rtol))
