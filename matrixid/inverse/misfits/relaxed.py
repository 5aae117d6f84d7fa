"""The energy misfit, relaxed for noisy full fields."""

from collections.abc import Callable, Mapping
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.model import Family
from matrixid.forward.simulation import Simulation
from matrixid.forward.stiffness import Stiffness
from matrixid.inverse.data import WeightedData
from matrixid.inverse.misfits.coarse import CoarseResponse, lattice_for
from matrixid.inverse.misfits.energy import STEERING, Energy
from matrixid.inverse.misfits.fields import FullFields, noise_energy
from matrixid.inverse.misfits.misfit import Misfit
from matrixid.linalg.matrices import Rows
from matrixid.parallel import total

#: The first lattice's intervals within the reach, and the factor by which each next one is finer.
_INTERVALS, _FINER = 8, 1.6
#: How closely iterative solvers find z. The value is a minimum, so its error is the square of this.
_MINIMAL = 1e-6


class _Tie(NamedTuple):
    """Experiments whose readings `pull` alike at z, and the stiffness with that pull."""

    family: Family
    stiffness: Stiffness
    pull: Rows
    experiments: list[int]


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
        model, (reach, slack) = self.model, _relaxation(data, typical, given.energy)
        self.unit, self.signal, self.count = 1 / slack, given.energy / slack, data.count
        if data.sigma is not None:  # Where z follows the readings, their noise leaves less than 1.
            pull = slack * total(self.comm, data.weights.sum())
            self.least_variance = 1 / (1 + pull / noise_energy(model, typical, 1.0))
        self._errors = np.zeros_like(model.loads)
        self._ties: dict[tuple, _Tie] = {}
        read = self.observations.sums(data.weights) > 0
        for family in model.families:
            for k in (k for k in family.experiments if read[k]):
                pull = self.observations.normal_matrix(k, slack * data.weights)
                digest = sha256(pull.indices.tobytes() + pull.data.astype(np.float32).tobytes())
                key = family, *self.comm.allgather(digest.digest())
                if key not in self._ties:
                    stiffness = model.stiffness(family, family.fixed, pull)
                    rows = Rows(self.comm, pull, model.grid.vertices.owned)
                    self._ties[key] = _Tie(family, stiffness, rows, [])
                self._ties[key].experiments.append(k)
        self._use_lattice(reach / _INTERVALS)

    def curvature(self, conductances: NDArray) -> NDArray:
        if self._response is None:
            return super().curvature(conductances)
        fields = self._response(self.model.edges.flows(conductances, self._around))
        return self._against_states(2 * self.unit * fields)

    def shortfall(self, conductances: NDArray) -> float:
        missed = super().curvature(conductances) - self.curvature(conductances)
        return total(self.comm, conductances @ missed)

    def refine(self) -> None:
        self._use_lattice(self._spacing / _FINER)

    @property
    def state(self) -> dict[str, Any]:
        return super().state | {"spacing": self._spacing}

    def restore(self, state: Mapping[str, Any]) -> None:
        if state.get("spacing", self._spacing) < 0.99 * self._spacing:
            self._use_lattice(state["spacing"])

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

    def _use_lattice(self, spacing: float) -> None:
        self._spacing, points = spacing, lattice_for(self.model.grid, spacing)
        ties = [(each.family, each.stiffness, each.experiments) for each in self._ties.values()]
        self._response = None if points is None else CoarseResponse(self.model, points, ties)
        self.coarse = points is not None

    def _value(self) -> float:
        residuals = self.fitted.values - self.observations.of(self.states)
        residuals -= self.observations.offsets(residuals, self.fitted.weights)
        self._errors = self._reconcile(residuals, self._errors, _MINIMAL)
        left = residuals - self.observations.of(self._errors)
        squares = total(self.comm, self.fitted.weights @ left**2)
        return self.unit * self._energy(self._errors) + squares

    def _weigh(self, changes: NDArray, rtol: float = STEERING) -> NDArray:
        errors = self._by_tie(
            lambda tie, k: tie.stiffness.solve(tie.pull @ changes[:, k], rtol=rtol)
        )
        errors *= self.unit
        return errors

    def _reconcile(
        self, residuals: NDArray, guess: NDArray | None = None, rtol: float = 0
    ) -> NDArray:
        """z − u for these residuals of the readings."""
        loads = self.observations.back(self.fitted.weights * residuals) / self.unit
        return self._by_tie(
            lambda tie, k: tie.stiffness.solve(
                loads[:, k], None if guess is None else guess[:, k], rtol
            )
        )

    def _by_tie(self, solve: Callable[[_Tie, Any], NDArray]) -> NDArray:
        """What this gives for each tie and its columns, side by side."""
        fields = np.zeros(self._errors.shape)
        for tie in self._ties.values():
            if len(tie.experiments) == fields.shape[1]:  # Picking columns is slow.
                return solve(tie, slice(None))
            fields[:, tie.experiments] = solve(tie, tie.experiments)
        return fields


def _relaxation(data: WeightedData, typical: float, signal: float) -> tuple[float, float]:
    """A few times the detail that the readings resolve, and the slack with which z follows that.

    Finer detail is then fitted as by least squares, and coarser as by the energy misfit, whose
    Hessian the cell-local preconditioner matches.
    """
    model = data.observations.model
    grid = model.grid
    precision = total(model.comm, data.weights.sum()) / model.loads.shape[1]
    information = precision * signal * grid.length**2 / (typical * grid.volume)
    reach = 6 * grid.length * information ** (-1 / (4 + grid.dim))
    return reach, typical * grid.volume / (precision * reach**2)
