"""Linear systems with the objective's Gauss–Newton Hessian."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.preconditioner import Preconditioner
from matrixid.linalg import tensors
from matrixid.linalg.krylov import Map, by_rows, conjugate_gradients
from matrixid.memory import trim_heap

#: Zones with up to this many unknowns have their Hessian formed at each step.
DENSE_LIMIT = 250
#: The share of a solution's energy that a coarse curvature may miss before it is refined.
_MOST_SHORTFALL = 0.05


class Hessian:
    """The Hessian at the objective's point, as of the last `update`. All calls are collective.

    A few zones have it as a dense matrix. Otherwise conjugate gradients solve with it.
    """

    def __init__(self, objective: Objective, dense_limit: int = DENSE_LIMIT) -> None:
        self.objective, self.unknowns = objective, objective.unknowns
        self.dense = bool(self.unknowns.zones) and self.unknowns.count <= dense_limit
        self._preconditioner = Preconditioner(objective)

    def linearise(self, gaussian: bool = False) -> None:
        """Take the curvature at the objective's point."""
        self.release()
        self.objective.prior.linearise(self.objective.x, gaussian)
        if self.dense:
            self._misfit_matrix = self._formed(self.objective.misfit_curvature)
        else:
            self._preconditioner.linearise()

    def release(self) -> None:
        """Free what only the solves need, until the next `update`."""
        self._blocks: NDArray | None = None
        self._preconditioner.release()
        trim_heap(self.unknowns.shape[0])

    def stiffness(self) -> NDArray:
        """A curvature for each row, about its diagonal's."""
        stiffness = self.objective.weight * self.objective.prior.diagonal()
        if self.dense:
            stiffness += self._misfit_matrix.diagonal().reshape(self.unknowns.shape).mean(axis=1)
        elif not self._preconditioner.minorant:
            stiffness += np.einsum("naa->n", self._preconditioner.local) / self.unknowns.shape[1]
        return np.maximum(stiffness, 1e-300)

    def update(self, blocks: NDArray | None = None, with_misfit: bool = True) -> None:
        """Prepare to solve, with a block added for each row."""
        objective, self._with_misfit = self.objective, with_misfit
        self._blocks = blocks
        self._normal = None
        if self.dense:
            matrix = self._misfit_matrix * with_misfit + self._formed(self._rest)
            self._matrix = (matrix + matrix.T) / 2
            self.inverse = self._inverted()
            return
        self._preconditioner.update(blocks, with_misfit)
        if objective.level is not None:
            normal = self.unknowns.level_gradient(objective.x)
            image = self._preconditioner(normal)
            self._normal = normal, image / self.unknowns.dot(normal, image)

    def apply(self, direction: NDArray) -> NDArray:
        if self.dense:
            return (self._matrix @ direction.ravel()).reshape(direction.shape)
        rest = self._rest(direction)
        if self._with_misfit:
            rest += self.objective.misfit_curvature(direction)
        return rest

    def solve(
        self, loads: NDArray, relative: float, absolute: float = 0.0, guess: NDArray | None = None
    ) -> tuple[NDArray, int]:
        """Solve for a stack of loads, at a constant level if that is held; count the iterations."""
        trim_heap(self.unknowns.shape[0])
        shape, flat = self.unknowns.shape, (len(loads), int(np.prod(self.unknowns.shape)))
        if self.dense:
            return (loads.reshape(flat) @ self.inverse).reshape(loads.shape), 0
        solutions, iterations = conjugate_gradients(
            self.unknowns.comm,
            by_rows(self.apply, shape),
            by_rows(self._precondition, shape),
            loads.reshape(flat),
            relative,
            absolute,
            None if guess is None else guess.reshape(flat),
            minorant=self._preconditioner.minorant,
        )
        solutions = solutions.reshape(loads.shape)
        if self._is_too_coarse(solutions[0], loads[0]):
            self.objective.misfit.refine()
            solutions, more = self.solve(loads, relative, absolute, solutions)
            iterations += more
        return solutions, iterations

    def samples(self, seeds: Sequence[int], error: float) -> NDArray:
        """Random vectors whose covariance is the inverse, each within this energy of its error."""
        objective = self.objective
        loads = np.sqrt(objective.weight) * np.array([objective.prior.sample(s) for s in seeds])
        for load, seed in zip(loads, seeds if self._with_misfit else (), strict=False):
            load += objective.misfit_sample(seed)
        return self.solve(loads, 0.0, error)[0]

    def exact_freedom(self) -> float:
        """The degrees of freedom that the fit uses, where the Hessian is dense."""
        return self.unknowns.dot(self.inverse, self._misfit_matrix)

    def inverse_blocks(self) -> NDArray:
        """The inverse's block for each row, where the Hessian is dense."""
        index, shape = np.arange(self.unknowns.shape[0]), self.unknowns.shape
        return self.inverse.reshape(*shape, *shape)[index, :, index]

    def _rest(self, direction: NDArray) -> NDArray:
        product = self.objective.prior.curvature(direction)
        product *= self.objective.weight
        if self._blocks is not None:
            product += tensors.times(self._blocks, direction)
        return product

    def _is_too_coarse(self, solution: NDArray, load: NDArray) -> bool:
        objective = self.objective
        if not (self._with_misfit and objective.misfit.coarse):
            return False
        trim_heap(len(solution))
        missed = objective.misfit.shortfall(objective.to_edges(solution))
        return abs(missed) > _MOST_SHORTFALL * self.unknowns.dot(solution, load)

    def _precondition(self, residual: NDArray) -> NDArray:
        if self._normal is None:
            return self._preconditioner(residual)
        normal, image = self._normal
        # Removing the normal part first keeps it from swamping the rest in rounding.
        direction = self._preconditioner(residual - normal * self.unknowns.dot(image, residual))
        return direction - image * self.unknowns.dot(normal, direction)

    def _formed(self, product: Map) -> NDArray:
        shape, size = self.unknowns.shape, int(np.prod(self.unknowns.shape))
        units = (np.arange(size) == column for column in range(self.unknowns.count))
        return np.array([product(1.0 * unit.reshape(shape)).ravel() for unit in units])[:size]

    def _inverted(self) -> NDArray:
        """A direction that nothing determines gets a huge, but finite, inverse."""
        if not (size := len(self._matrix)):
            return self._matrix
        # In the linear scale each row's unknowns have that row's own size.
        x = self.objective.x
        sizes = self.unknowns.scale.sizes(x)
        sizes = np.repeat(sizes, x.shape[1])
        typical = max(
            self._misfit_matrix.diagonal() @ sizes**2, 1e-6 * self.objective.misfit.signal
        )
        matrix = self._matrix + np.diag(1e-13 * typical / sizes**2)
        if self.objective.level is None:
            return np.linalg.inv(matrix)
        normal = self.unknowns.level_gradient(x).reshape(size, 1)
        tangents = np.linalg.qr(normal, mode="complete").Q[:, 1:]
        return tangents @ np.linalg.solve(tangents.T @ matrix @ tangents, tangents.T)
