"""Gauss–Newton steps in the coefficients of a Matérn field."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.newton import ARMIJO, TOLERANCE
from matrixid.inverse.optimisers.paths import LONGEST
from matrixid.inverse.optimisers.rule import Move
from matrixid.inverse.priors.matern import Matern
from matrixid.linalg import tensors
from matrixid.linalg.krylov import Map, conjugate_gradients
from matrixid.parallel import largest, total

#: The probes for the misfit's diagonal, and the number of cosines over which it is smoothed.
_PROBES, _SMOOTHING = 2, 1.5
#: Cosines on which the readings weigh this many times more than the prior get a dense block in
#: the preconditioner, up to so many.
_STRONG, _MOST_LEADING = 10.0, 600


class ModalHessian:
    """Bᵀ H B + 2 weight, where B takes coefficients to x and H is the misfit's. Collective.

    `solve` and `samples` work in the cells, as those of `Hessian` do.
    """

    dense = False

    def __init__(self, objective: Objective, prior: Matern) -> None:
        self.objective, self.unknowns, self.prior = objective, objective.unknowns, prior
        self._leading: tuple[NDArray, NDArray] | None = None

    def linearise(self, gaussian: bool = False) -> None:
        """Take the curvature at the objective's point. A `gaussian` one knows no bounds."""
        unknowns, field = self.unknowns, self.prior.field()
        self._clip: Map = np.asarray
        if not gaussian and total(unknowns.comm, unknowns.may_exceed(field).any()):
            self._clip = partial(tensors.times, unknowns.projection_slopes(field))
        self.diagonal = 0.0 if self.objective.misfit.sparse else self._probed_diagonal()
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

        def apply(row: NDArray) -> NDArray:
            image = objective.misfit_curvature(self.to_cells(row.reshape(shape)))
            return self.from_cells(image).ravel() + own * row

        solutions, iterations = conjugate_gradients(
            objective.comm,
            apply,
            self._preconditioner(own),
            loads.reshape(flat),
            relative,
            absolute,
            None if guess is None else guess.reshape(flat),
            minorant=objective.misfit.sparse,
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

    def _preconditioner(self, own: float) -> Map:
        """For full fields: the block of the best determined cosines, and the rest's diagonal."""
        if self.objective.misfit.sparse:
            return lambda row: row / own
        amplitudes = np.broadcast_to(self.prior.amplitudes, self.prior.coefficients.shape).ravel()
        signals = amplitudes**2 * np.ravel(self.diagonal)
        if self._leading is None:  # It changes too little with Q to be formed again.
            best = np.argsort(-signals)[: min((signals > _STRONG * own).sum(), _MOST_LEADING)]
            self._leading = best, self._block(best)
        best, block = self._leading
        inverse = _shifted_inverse(block * np.outer(amplitudes[best], amplitudes[best]), own)

        def precondition(row: NDArray) -> NDArray:
            image = row / (signals + own)
            image[best] = inverse @ row[best]
            return image

        return precondition

    def _block(self, entries: NDArray) -> NDArray:
        modes, size = self.prior.modes, self.prior.coefficients.size
        rows = []
        for entry in self.objective.comm.bcast(entries):
            unit = 1.0 * (np.arange(size) == entry).reshape(self.prior.coefficients.shape)
            image = modes.from_cells(self.objective.misfit_curvature(modes.to_cells(unit)))
            rows.append(image.ravel()[entries])
        block = modes.held(np.array(rows)).reshape(len(entries), len(entries))
        return (block + block.T) / 2

    def _probed_diagonal(self) -> NDArray:
        """The misfit's curvature for each cosine. It preconditions full fields."""
        modes = self.prior.modes
        probes = (modes.from_cells(self.objective.misfit_sample(s)) for s in range(_PROBES))
        squares = np.mean([each**2 for each in probes], axis=0)
        if not len(squares):
            return squares
        table = squares.reshape(*modes.counts, -1)
        table = ndimage.gaussian_filter(table, _SMOOTHING, axes=range(len(modes.counts)))
        return table.reshape(squares.shape)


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
            trial = objective.unknowns.project(prior.field())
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


def _shifted_inverse(block: NDArray, shift: float) -> NDArray:
    try:
        identity = np.eye(len(block))
        return linalg.cho_solve(linalg.cho_factor(block + shift * identity), identity)
    except linalg.LinAlgError:  # Iterative solves can leave the block indefinite.
        values, vectors = np.linalg.eigh(block)
        return vectors / (abs(values) + shift) @ vectors.T
