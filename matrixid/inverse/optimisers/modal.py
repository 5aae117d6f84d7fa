"""Gauss–Newton steps in the coefficients of a Matérn field."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.modal_preconditioners import LeadingBlock, Recycled
from matrixid.inverse.optimisers.newton import ARMIJO, TOLERANCE
from matrixid.inverse.optimisers.paths import LONGEST
from matrixid.inverse.optimisers.rule import Move
from matrixid.inverse.priors.matern import Matern
from matrixid.linalg import tensors
from matrixid.linalg.krylov import Map, by_rows, conjugate_gradients
from matrixid.parallel import largest


class ModalHessian:
    """Bᵀ H B + 2 weight, where B takes coefficients to x and H is the misfit's. Collective.

    `solve` and `samples` work in the cells, as those of `Hessian` do.
    """

    dense = False

    def __init__(self, objective: Objective, prior: Matern) -> None:
        self.objective, self.unknowns, self.prior = objective, objective.unknowns, prior
        kind = Recycled if objective.misfit.sparse else LeadingBlock
        self.preconditioner: Any = kind(objective, prior)

    def linearise(self, gaussian: bool = False) -> None:
        """Take the curvature at the objective's point. A `gaussian` one knows no bounds."""
        self._clip: Map = np.asarray
        self._bending: NDArray | None = None
        if not gaussian and (clip := self.prior.bounded()).active:
            self._clip = partial(tensors.times, clip.slopes())
            self._bending = clip.bending(self.objective.misfit_gradient)
        self.preconditioner.linearise()
        self.update()

    def update(self, with_misfit: bool = True) -> None:
        self._with_misfit = with_misfit

    def to_cells(self, coefficients: NDArray) -> NDArray:
        return self._clip(self.prior.to_cells(coefficients))

    def from_cells(self, values: NDArray) -> NDArray:
        return self.prior.from_cells(self._clip(values))

    def solve_modes(
        self, loads: NDArray, relative: float, absolute: float = 0.0, guess: NDArray | None = None
    ) -> tuple[NDArray, int]:
        objective, shape = self.objective, self.prior.coefficients.shape
        own, flat = 2 * objective.weight, (len(loads), self.prior.coefficients.size)
        if not self._with_misfit:
            return loads / own, 0

        def apply(direction: NDArray) -> NDArray:
            change = self.prior.to_cells(direction)
            image = self._clip(objective.misfit_curvature(self._clip(change)))
            if self._bending is not None:
                image += tensors.times(self._bending, change)
            image = self.prior.from_cells(image)
            self.preconditioner.note(direction.ravel(), image.ravel())
            return image + own * direction

        solutions, iterations = conjugate_gradients(
            objective.comm,
            by_rows(apply, shape),
            self.preconditioner.inverse(own),
            loads.reshape(flat),
            relative,
            absolute,
            None if guess is None else guess.reshape(flat),
            minorant=self.preconditioner.minorant,
        )
        return solutions.reshape(loads.shape), iterations

    def solve(self, loads: NDArray, relative: float, absolute: float = 0.0) -> tuple[NDArray, int]:
        loads = np.array([self.from_cells(each) for each in loads])
        solutions, iterations = self.solve_modes(loads, relative, absolute)
        return np.array([self.to_cells(each) for each in solutions]), iterations

    def samples(self, seeds: Sequence[int], error: float) -> NDArray:
        objective = self.objective
        loads = np.sqrt(2 * objective.weight) * np.array([self.prior.white(s) for s in seeds])
        for load, seed in zip(loads, seeds if self._with_misfit else (), strict=False):
            load += self.from_cells(objective.misfit_sample(seed))
        return np.array([self.to_cells(each) for each in self.solve_modes(loads, 0.0, error)[0]])


class ModalNewton:
    """Stops when the predicted decrease is within `tolerance` of the objective."""

    name, limit = "ModalNewton", 200

    def __init__(self, hessian: ModalHessian, tolerance: float | None) -> None:
        self.hessian, self.objective, self.prior = hessian, hessian.objective, hessian.prior
        self.tolerance = tolerance or TOLERANCE
        self.scalars: dict[str, Any] = {}
        self.vertices: dict[str, NDArray] = {}

    def step(self) -> Move:
        objective, prior, hessian = self.objective, self.prior, self.hessian
        value, x, start, scalars = (
            objective.value,
            objective.x,
            prior.coefficients,
            objective.misfit.scalars,
        )
        hessian.linearise()
        gradient = hessian.from_cells(objective.misfit_gradient) + 2 * objective.weight * start
        enough = self.tolerance * value + objective.rounding
        (direction,), iterations = hessian.solve_modes(-gradient[None], 0.01, 0.3 * enough)
        step, gain, coupling = objective.scalar_step()
        predicted = gain - objective.unknowns.dot(gradient, direction) / 2
        furthest = largest(objective.comm, np.linalg.norm(hessian.to_cells(direction), axis=1))
        length = LONGEST / max(furthest, LONGEST)

        def move(length: float) -> float:
            prior.coefficients = start + length * direction
            trial = prior.bounded().x
            following = [objective.unknowns.dot(each, trial - x) for each in coupling]
            objective.misfit.scalars = scalars + length * step - following
            return objective.move(trial) - value

        for _ in range(1 if predicted < enough else 12):
            if move(length) < -2 * ARMIJO * length * predicted:
                break
            length *= 0.4
        else:
            move(length := 0.0)
        converged = predicted <= enough or (not length and predicted <= 1e3 * objective.rounding)
        return Move(predicted / value if value else 0.0, length, converged, not length, iterations)
