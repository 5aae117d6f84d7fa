"""The state equation of all experiments together."""

from dataclasses import dataclass, field
from hashlib import sha256
from weakref import WeakSet

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse

from matrixid.errors import InputError
from matrixid.fem.edges import Edges, paired
from matrixid.fem.grid import Grid, place
from matrixid.fem.locate import Locator
from matrixid.fem.pieces import Pieces
from matrixid.forward.conditions import Conditions, assemble_conditions, assemble_source
from matrixid.forward.stiffness import Stiffness
from matrixid.forward.wells import well_loads
from matrixid.linalg import tensors
from matrixid.linalg.uniformity import common_row, ratio
from matrixid.parallel import agreed, total
from matrixid.problem import Problem

#: The share of an insulated body's sources that may fail to balance, as by rounding.
_IMBALANCE = 0.01


@dataclass(eq=False)
class Family:
    """Experiments with the same matrix, which share its factorisation.

    A `floating` body is insulated all round. u is `held` where it is fixed, or else at pins.
    """

    conditions: Conditions
    floating: bool
    held: NDArray
    columns: list[int] = field(default_factory=list)
    stiffness: Stiffness | None = None


class Model:
    """Solves for states with a column for each experiment. All calls are collective.

    Q is given by its coordinates in `frame`, with a row for each owned cell.
    """

    def __init__(self, problem: Problem, kind: str = "tensor") -> None:
        self.problem, self.comm = problem, problem.mesh.comm
        self.grid = grid = Grid(problem.mesh)
        self.edges, self.locator = Edges(grid), Locator(grid)
        self.frame = tensors.basis(grid.dim, kind)
        self.Q = fem.Function(grid.W, name="Q")
        self.labels = [f"Experiment {name!r}" for name in problem.names]
        self.masses = grid.add_at_corners(grid.volumes[:, None] / (grid.dim + 1))
        self._to_edges = self.edges.conductances(self.frame)
        self._to_cells = self._to_edges.T
        self.pieces = Pieces(self.edges)
        self._common_row: NDArray | None = None
        self._stiffnesses: WeakSet[Stiffness] = WeakSet()

        shape = grid.vertices.owned, len(self.labels)
        self.loads, self.values = np.zeros(shape), np.zeros(shape)
        self.fixed, self.floating = np.zeros(shape, dtype=bool), np.zeros(shape[1], dtype=bool)
        self.families = self._assemble_experiments()
        self._transfers = [each for each in self.families if each.conditions.exchange is not None]
        self.loads += well_loads(self.locator, problem.experiments, self.labels)
        self._balance()

    @property
    def fixes_scale(self) -> bool:
        """Whether u tells Q from its multiples."""
        return bool(self._transfers) or total(self.comm, self.loads[~self.fixed].any()) > 0

    def uniform(self, q: float) -> NDArray:
        """The coordinates of q · I in every cell."""
        return np.tile(q * np.trace(self.frame, axis1=1, axis2=2), (self.grid.cells.owned, 1))

    def set(self, q: NDArray) -> None:
        self.q, self.conductance, self.differences = q, self.to_edges(q), np.empty(0)
        flat = self.frame.reshape(len(self.frame), -1)
        np.matmul(self.grid.cells.spread(q), flat, out=self.Q.x.array.reshape(-1, flat.shape[1]))
        last, self._common_row = self._common_row, common_row(self.comm, q)
        factor = ratio(self._common_row, last)
        for stiffness in self._stiffnesses:
            stiffness.invalidate(factor)

    def to_edges(self, q: NDArray) -> NDArray:
        """The conductances that a tensor gives."""
        return self._to_edges @ q.ravel()

    def to_cells(self, by_edge: NDArray) -> NDArray:
        """The transpose of `to_edges`: a derivative by conductance becomes one by coordinate."""
        return (self._to_cells @ by_edge).reshape(-1, len(self.frame))

    def exchange(self, states: NDArray) -> NDArray | float:
        """The transfer boundaries' part of A u."""
        if not self._transfers:
            return 0.0
        local = self.grid.vertices.spread(states)
        flows = np.zeros_like(local)
        for each in self._transfers:
            flows[:, each.columns] = each.conditions.exchange_matrix @ local[:, each.columns]
        return self.grid.vertices.collect(flows)

    def apply(self, states: NDArray, differences: NDArray | None = None) -> NDArray:
        """A u, at fixed vertices too. The states' `differences` may be known already."""
        if differences is None:
            differences = self.edges.differences(states)
        flows = self.edges.balance(self.conductance[:, None] * differences)
        return flows + self.exchange(states) if self._transfers else flows

    def energy(self, states: NDArray, transfer: bool = True) -> float:
        """Σ uᵀ A u over the experiments, or without `transfer` its part inside the body."""
        differences = self.edges.differences(states)
        inside = self.conductance @ paired(differences, differences)
        across = np.sum(states * self.exchange(states)) if transfer and self._transfers else 0.0
        return total(self.comm, inside + across)

    def stiffness(
        self, family: Family, held: NDArray, pull: sparse.csr_array | None = None
    ) -> Stiffness:
        """A solver for the family's matrix that follows `set`."""
        exchange, options = family.conditions.exchange, self.problem.solver.petsc
        stiffness = Stiffness(self.grid, self.Q, held, exchange, options, pull)
        self._stiffnesses.add(stiffness)
        return stiffness

    def solver(self, family: Family) -> Stiffness:
        family.stiffness = family.stiffness or self.stiffness(family, family.held)
        return family.stiffness

    def solve(self, loads: NDArray, guess: NDArray | None = None, rtol: float = 0.0) -> NDArray:
        """A⁻¹ loads, zero where u is held. An iterative solver may stop at `rtol`."""
        if len(self.families) == 1:
            return self.solver(self.families[0]).solve(loads, guess, rtol)
        solutions = np.empty_like(loads)
        for family in self.families:
            k = family.columns
            start = None if guess is None else guess[:, k]
            solutions[:, k] = self.solver(family).solve(loads[:, k], start, rtol)
        return solutions

    def states(self, guess: NDArray | None = None) -> NDArray:
        """u for the current Q, checked against the equation. A floating one has mean zero.

        Its `differences` along the edges are kept.
        """
        lifted = total(self.comm, self.values.any())
        loads = self.loads - self.apply(self.values) if lifted else self.loads
        if guess is not None and self.floating.any():
            guess = guess - self.floating * self.pieces.means(guess, self.pieces.pins)
        states = self.values + self.solve(loads, None if guess is None else guess - self.values)
        self.differences = self.edges.differences(states)
        residuals = (self.loads - self.apply(states, self.differences)) * ~self.fixed
        missed, asked = total(self.comm, [paired(r.T, r.T) for r in (residuals, loads)])
        for family in self.families:
            solver, k = self.solver(family).solver, family.columns
            allowed = 1e-4 if solver.direct else np.clip(1e3 * solver.tolerance, 1e-4, 0.03)
            if not (missed[k] <= allowed**2 * asked[k]).all():
                raise solver.failure("its solution does not satisfy the equation")
        if self.floating.any():
            states -= self.floating * self.pieces.means(states, self.masses)
        return states

    def _assemble_experiments(self) -> list[Family]:
        assembled: dict[tuple, tuple[Conditions, Family]] = {}
        families: dict[tuple, Family] = {}
        for k, experiment in enumerate(self.problem.experiments):
            label, boundaries = self.labels[k], (*self.problem.boundary, *experiment.boundary)
            if boundaries not in assembled:
                conditions = assemble_conditions(self.grid, boundaries, self.problem.groups, label)
                digest = sha256(conditions.fixed)
                if (matrix := conditions.exchange_matrix) is not None:
                    digest.update(matrix.indices.tobytes() + matrix.data.tobytes())
                key = tuple(self.comm.allgather(digest.digest()))
                if key not in families:
                    families[key] = self._family(conditions, label)
                assembled[boundaries] = conditions, families[key]
            conditions, family = assembled[boundaries]
            family.columns.append(k)
            self.fixed[:, k], self.values[:, k] = conditions.fixed, conditions.values
            self.floating[k] = family.floating
            self.loads[:, k] = conditions.load + assemble_source(
                self.grid, experiment.source, label
            )
        return list(families.values())

    def _family(self, conditions: Conditions, label: str) -> Family:
        anchored = conditions.fixed
        if (matrix := conditions.exchange_matrix) is not None:
            anchored = anchored | (self.grid.vertices.collect(matrix.diagonal()) > 0)
        loose = self.pieces.sums(anchored[:, None])[:, 0] == 0
        if not loose.all():
            self._refuse_pieces(loose, label)
        floating = bool(loose.all())
        return Family(conditions, floating, self.pieces.pins if floating else conditions.fixed)

    def _refuse_pieces(self, loose: NDArray, label: str) -> None:
        with agreed(self.comm):
            if (here := loose[self.pieces.of_vertex]).any():
                raise InputError(
                    f"{label}: the mesh has {self.pieces.count} disconnected pieces, and nothing "
                    f"pins down u in the one at {place(self.grid.x[here.argmax()])}. Join the "
                    "pieces, remove this one, or give it a value or transfer boundary."
                )

    def _balance(self) -> None:
        if not self.floating.any():
            return
        net, gross = self.pieces.sums(self.loads), self.pieces.sums(abs(self.loads))
        for k in np.flatnonzero(self.floating):
            unbalanced = abs(net[:, k]) > _IMBALANCE * gross[:, k]
            if self.pieces.count > 1:
                self._refuse_pieces(unbalanced | (gross[:, k] == 0), self.labels[k])
            elif unbalanced[0]:
                raise InputError(
                    f"{self.labels[k]}: the body is insulated, but its sources, wells and fluxes "
                    f"sum to {net[0, k]:.4g}, so there is no steady state. Make them balance, or "
                    "give a boundary with a value or transfer."
                )
        densities = self.pieces.means(self.loads / self.masses[:, None], self.masses)
        self.loads -= self.floating * densities * self.masses[:, None]
