"""Semismooth Newton on the dual of the paper's convex problem.

With Q(v) = P(prior + Σ (∇v⊗∇v − ∇z⊗∇z) / 2ρ), the minimiser's states solve A(Q(v)) v = F. That
system is sparse, and its steps stay exact however small ρ is and however many cells are at a bound.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.inverse.misfits.energy import Energy
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.rule import Move
from matrixid.inverse.optimisers.theory import optimality_residual
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.matrices import declare_definite
from matrixid.linalg.options import cholesky_options
from matrixid.parallel import total

#: The system couples the experiments. This limits vertices · experiments², by dimension.
_SIZE_LIMIT = {2: 1_000_000, 3: 100_000}
#: ρ comes down to the weight by this factor at each stage.
_CONTINUATION = 4.0


def suits(objective: Objective) -> bool:
    grid, experiments = objective.model.grid, len(objective.model.labels)
    small = grid.vertices.map.size_global * experiments**2 <= _SIZE_LIMIT[grid.dim]
    l2 = objective.weight > 0 and not objective.prior.links.shape[1]
    plain = not (objective.unknowns.zones or objective.model.problem.axisymmetric)
    return small and l2 and plain and objective.convex


class DualNewton:
    """Stops when the certified gap is within `tolerance` of the objective."""

    name, limit = "DualNewton", 400

    def __init__(self, objective: Objective, tolerance: float | None = None) -> None:
        self.objective, self.model, self.unknowns = objective, objective.model, objective.unknowns
        self.tolerance = tolerance or 1e-9
        misfit = objective.misfit
        assert isinstance(misfit, Energy)
        self._z = misfit.fields
        self._prepare()
        rho, errors = self._start()
        self.scalars: dict[str, Any] = {"rho": rho}
        self.vertices = {"errors": errors}

    def step(self) -> Move:
        objective, rho, errors = self.objective, self.scalars["rho"], self.vertices["errors"]
        target, residual, _ = self._at(errors, rho)
        direction = self._solve(errors, target, -residual)
        decrement = -self.unknowns.dot(residual, direction)
        length = self._search(errors, direction, decrement)
        errors = errors + length * direction
        target, _, dual = self._at(errors, rho)
        objective.move(self.unknowns.project(target))
        if rho > objective.weight and decrement < 1e-3 * abs(dual):
            lower = self.scalars["rho"] = max(rho / _CONTINUATION, objective.weight)
            # Where the data can be fitted, v − z shrinks with ρ.
            errors = max(errors, errors * lower / rho, key=lambda each: self._at(each, lower)[2])
        self.vertices["errors"] = errors
        gap, value = self._gap(), objective.value
        converged = gap <= self.tolerance * value + objective.rounding
        stuck = rho == objective.weight and decrement <= 1e-26 * objective.misfit.signal
        return Move(gap / value if value else 0.0, length, converged, stuck, 1)

    def _start(self) -> tuple[float, NDArray]:
        """ρ and v − z: the start's states at the weight itself, if the dual finds them near."""
        objective, weight = self.objective, self.objective.weight
        errors = objective.misfit.simulation.states - self._z
        if self._at(errors, weight)[2] > 0.5 * objective.value:
            return weight, errors
        easy = 0.1 * objective.misfit.signal / objective.prior.reference
        return max(easy, weight), np.zeros_like(errors)

    def _gap(self) -> float:
        """The gap among the Q that can be reached: with no lower bound, they stop short of 0."""
        objective, residual = self.objective, optimality_residual(self.objective)
        assert residual is not None
        curvature = objective.weight * self.unknowns.volumes[:, None]
        return max(self.unknowns.dot(residual, objective.gradient() - curvature * residual), 0.0)

    def _at(self, errors: NDArray, rho: float) -> tuple[NDArray, NDArray, float]:
        """For v = z + errors: Q before projection, A(Q) v − F, and the dual's value."""
        model, prior, volumes = self.model, self.objective.prior.mean, self.unknowns.volumes
        growth = model.edges.products(2 * self._z + errors, errors)
        target = prior + model.diffusion.to_cells(growth) / (2 * rho * volumes[:, None])
        q = self.unknowns.project(target)
        conductance, states = model.diffusion.to_edges(q), self._z + errors
        flows = model.edges.flows(conductance, states)
        residual = (flows + model.exchange(states) - model.loads) * self._free
        work = np.vdot(errors, 2 * model.loads - model.exchange(self._z + states))
        penalty = rho * volumes @ ((q - prior) ** 2).sum(axis=1)
        return target, residual, total(model.comm, work + penalty - conductance @ growth)

    def _search(self, errors: NDArray, direction: NDArray, decrement: float) -> float:
        """Bisect on the concave dual's slope, which unlike its value does not cancel."""
        short, long, length = 0.0, 1.0, 1.0
        for _ in range(40):
            residual = self._at(errors + length * direction, self.scalars["rho"])[1]
            slope = -self.unknowns.dot(residual, direction)
            if -0.1 * decrement <= slope and (length == 1 or slope <= 0.3 * decrement):
                break
            short, long = (length, long) if slope > 0 else (short, length)
            length = (short + long) / 2
        return length

    def _prepare(self) -> None:
        model, vertices = self.model, self.model.grid.vertices
        self._free, width = np.ones_like(model.fixed), model.loads.shape[1]
        for family in model.families:
            self._free[:, family.experiments] = ~family.held[:, None]
        numbers = vertices.global_indices()[:, None] * width + np.arange(width)
        self._held = numbers[: vertices.owned][~self._free].astype(PETSc.IntType)[:, None]
        # PETSc skips negative indices.
        self._numbers = np.where(vertices.spread(self._free), numbers, -1).astype(PETSc.IntType)
        sizes = model.loads.size, PETSc.DECIDE
        self._matrix = PETSc.Mat().createAIJ((sizes, sizes), comm=model.comm).setUp()
        declare_definite(self._matrix)
        work = vertices.map.size_global * width**2
        options = cholesky_options(work, model.grid.dim, model.comm.size)
        self._solver = LinearSolver(self._matrix, options)

    def _solve(self, errors: NDArray, target: NDArray, loads: NDArray) -> NDArray:
        model, grid, unknowns, matrix = self.model, self.model.grid, self.unknowns, self._matrix
        cells, width = len(target), loads.shape[1]
        size, slopes = (grid.dim + 1) * width, model.diffusion.slopes
        gradients = model.diffusion.gradients(self._z + errors)
        dyads = np.einsum("nip,apq,nqk->nika", slopes, model.frame, gradients, optimize=True)
        dyads = dyads.reshape(cells, size, len(model.frame))
        elements = dyads @ unknowns.projection_slopes(target) @ dyads.mT / self.scalars["rho"]
        stiffness = slopes @ unknowns.matrices(unknowns.project(target)) @ slopes.mT
        elements += np.kron(stiffness, np.eye(width))
        scale = 1 / (unknowns.typical * grid.length ** (grid.dim - 2))
        elements *= scale * grid.volumes[:, None, None]

        def add(rows: NDArray, columns: NDArray, values: NDArray) -> None:
            if len(rows):
                matrix.setValuesRCV(rows, columns, values, PETSc.InsertMode.ADD)

        if matrix.assembled:
            matrix.zeroEntries()
        numbers = self._numbers[grid.corners].reshape(cells, size)
        add(numbers, numbers, elements.reshape(cells, size * size))
        add(self._held, self._held, np.ones(self._held.shape))
        for family in model.families:
            if family.matrix is not None:
                part = family.matrix.tocoo()
                for k in family.experiments:
                    rows, columns = (self._numbers[each, k, None] for each in part.coords)
                    add(rows, columns, scale * part.data[:, None])
        matrix.assemble()
        return self._solver.solve(scale * loads.reshape(-1, 1)).reshape(loads.shape)
