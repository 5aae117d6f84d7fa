"""The energy misfit, relaxed for noisy full fields."""

from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.stiffness import Stiffness
from matrixid.inverse.energy import Energy
from matrixid.inverse.evidence import Evidence
from matrixid.inverse.misfit import Misfit
from matrixid.inverse.noise import noise_energy
from matrixid.parallel import total


class Relaxed(Energy):
    """Σ min over z of (z − u)ᵀ A (z − u) / `slack` + |(B z − d) / sigma|².

    Noise goes into the second term, so it is never differentiated.
    """

    kind = "relaxed"  # type: ignore[assignment]

    def __init__(self, evidence: Evidence, typical: float, signal: float, stated: bool) -> None:
        model, slack = evidence.observations.model, _slack(evidence, typical, signal)
        Misfit.__init__(self, model)
        self.evidence, self.observations = evidence, evidence.observations
        self.unit, self.signal, self.count = 1 / slack, signal / slack, evidence.count
        if stated:  # Where z follows the readings closely, their noise leaves less than 1 each.
            pull = slack * total(self.comm, evidence.weights.sum())
            self.least_variance = 1 / (1 + pull / noise_energy(model, typical, 1.0))
        self._errors = np.zeros_like(model.loads)
        self._ties: dict[tuple, tuple[Stiffness, list[int]]] = {}
        read = self.observations.sums(evidence.weights) > 0
        for family in model.families:
            for k in (k for k in family.columns if read[k]):
                pull = self.observations.normal_matrix(k, slack * evidence.weights)
                digest = sha256(pull.indices.tobytes() + pull.data.astype(np.float32).tobytes())
                key = family, *self.comm.allgather(digest.digest())
                if key not in self._ties:
                    self._ties[key] = model.stiffness(family, family.conditions.fixed, pull), []
                self._ties[key][1].append(k)

    def precisions(self) -> NDArray:
        return self.evidence.precisions

    def sample(self, seed: int) -> NDArray:
        readings = self.observations.of(self._rough_fields(seed)) / np.sqrt(self.unit)
        errors = self._reconcile(readings + self.evidence.noise(seed), rtol=self.steering)
        return np.sqrt(2) * self.unit * self._against_states(errors)

    def _value(self) -> float:
        residuals = self.evidence.values - self.observations.of(self.states)
        residuals -= self.observations.offsets(residuals, self.evidence.weights)
        self._errors = self._reconcile(residuals, self._errors)
        left = residuals - self.observations.of(self._errors)
        squares = total(self.comm, self.evidence.weights @ left**2)
        return self.unit * self.model.energy(self._errors) + squares

    def _weigh(self, changes: NDArray, rtol: float = Misfit.steering) -> NDArray:
        return self.unit * self._reconcile(self.observations.of(changes), rtol=rtol)

    def _reconcile(
        self, residuals: NDArray, guess: NDArray | None = None, rtol: float = 0
    ) -> NDArray:
        """z − u for these residuals of the readings."""
        loads = self.observations.back(self.evidence.weights * residuals) / self.unit
        errors = np.zeros(loads.shape)
        for tie, k in self._ties.values():
            if len(k) == loads.shape[1]:  # Picking columns is slow.
                return tie.solve(loads, guess, rtol)
            errors[:, k] = tie.solve(loads[:, k], None if guess is None else guess[:, k], rtol)
        return errors


def _slack(evidence: Evidence, typical: float, signal: float) -> float:
    """The slack at which z follows the readings over a few times the detail that they resolve.

    Finer detail is then fitted as by least squares, and coarser as by the energy misfit, whose
    Hessian the cell-local preconditioner matches.
    """
    model = evidence.observations.model
    grid = model.grid
    precision = total(model.comm, evidence.weights.sum()) / model.loads.shape[1]
    information = precision * signal * grid.length**2 / (typical * grid.volume)
    reach = 6 * grid.length * information ** (-1 / (4 + grid.dim))
    return typical * grid.volume / (precision * reach**2)
