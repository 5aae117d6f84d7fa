"""The energy misfit, relaxed for noisy full fields."""

from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.simulation import Simulation
from matrixid.forward.stiffness import Stiffness
from matrixid.inverse.data import WeightedData
from matrixid.inverse.misfits.energy import STEERING, Energy
from matrixid.inverse.misfits.fields import FullFields, noise_energy
from matrixid.inverse.misfits.misfit import Misfit
from matrixid.parallel import total


class Relaxed(Energy):
    """Σ min over z of (z − u)ᵀ A (z − u) / `slack` + |(B z − d) / sigma|².

    Noise goes into the second term, so it is never differentiated.
    """

    kind = "relaxed"  # type: ignore[assignment]

    convex = False

    def __init__(
        self, simulation: Simulation, data: WeightedData, given: FullFields, typical: float
    ) -> None:
        Misfit.__init__(self, simulation, data)
        self.fitted = data = data.nearest(given.values)
        model, slack = self.model, _slack(data, typical, given.energy)
        self.unit, self.signal, self.count = 1 / slack, given.energy / slack, data.count
        if data.sigma is not None:  # Where z follows the readings, their noise leaves less than 1.
            pull = slack * total(self.comm, data.weights.sum())
            self.least_variance = 1 / (1 + pull / noise_energy(model, typical, 1.0))
        self._errors = np.zeros_like(model.loads)
        self._ties: dict[tuple, tuple[Stiffness, list[int]]] = {}
        read = self.observations.sums(data.weights) > 0
        for family in model.families:
            for k in (k for k in family.experiments if read[k]):
                pull = self.observations.normal_matrix(k, slack * data.weights)
                digest = sha256(pull.indices.tobytes() + pull.data.astype(np.float32).tobytes())
                key = family, *self.comm.allgather(digest.digest())
                if key not in self._ties:
                    self._ties[key] = model.stiffness(family, family.fixed, pull), []
                self._ties[key][1].append(k)

    def precisions(self) -> NDArray:
        return self.fitted.precisions

    def reported(self, value: float) -> float:
        return value

    def sample(self, seed: int) -> NDArray:
        readings = self.observations.of(self._rough_fields(seed)) / np.sqrt(self.unit)
        errors = self._reconcile(readings + self.fitted.noise(seed), rtol=STEERING)
        return np.sqrt(2) * self.unit * self._against_states(errors)

    def effect(self, errors: NDArray) -> tuple[float, NDArray]:
        fields = self._reconcile(errors, rtol=STEERING)
        value = total(
            self.comm, self.fitted.weights * errors @ (errors - self.observations.of(fields))
        )
        return value, 2 * self.unit * self._against_states(fields)

    def _value(self) -> float:
        residuals = self.fitted.values - self.observations.of(self.states)
        residuals -= self.observations.offsets(residuals, self.fitted.weights)
        self._errors = self._reconcile(residuals, self._errors)
        left = residuals - self.observations.of(self._errors)
        squares = total(self.comm, self.fitted.weights @ left**2)
        return self.unit * self._energy(self._errors) + squares

    def _weigh(self, changes: NDArray, rtol: float = STEERING) -> NDArray:
        return self.unit * self._reconcile(self.observations.of(changes), rtol=rtol)

    def _reconcile(
        self, residuals: NDArray, guess: NDArray | None = None, rtol: float = 0
    ) -> NDArray:
        """z − u for these residuals of the readings."""
        loads = self.observations.back(self.fitted.weights * residuals) / self.unit
        errors = np.zeros(loads.shape)
        for tie, k in self._ties.values():
            if len(k) == loads.shape[1]:  # Picking columns is slow.
                return tie.solve(loads, guess, rtol)
            errors[:, k] = tie.solve(loads[:, k], None if guess is None else guess[:, k], rtol)
        return errors


def _slack(data: WeightedData, typical: float, signal: float) -> float:
    """The slack at which z follows the readings over a few times the detail that they resolve.

    Finer detail is then fitted as by least squares, and coarser as by the energy misfit, whose
    Hessian the cell-local preconditioner matches.
    """
    model = data.observations.model
    grid = model.grid
    precision = total(model.comm, data.weights.sum()) / model.loads.shape[1]
    information = precision * signal * grid.length**2 / (typical * grid.volume)
    reach = 6 * grid.length * information ** (-1 / (4 + grid.dim))
    return typical * grid.volume / (precision * reach**2)
