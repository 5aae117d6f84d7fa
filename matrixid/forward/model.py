"""The equation of all experiments on the mesh: its terms, its matrices and their solvers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.errors import InputError
from matrixid.fem.compiling import compiled_form
from matrixid.fem.edges import Edges
from matrixid.fem.grid import Grid, place
from matrixid.fem.locate import Locator
from matrixid.fem.pieces import Pieces
from matrixid.forward.stiffness import Pencil, Stiffness
from matrixid.forward.symbols import Symbols, Values
from matrixid.forward.terms import TERMS
from matrixid.forward.terms.assembler import Assembler, Setting
from matrixid.forward.terms.diffusion import Diffusion
from matrixid.forward.terms.patches import Patches
from matrixid.forward.terms.term import Part
from matrixid.linalg.uniformity import common_row, ratio
from matrixid.parallel import agreed, largest, total
from matrixid.problem import Problem


@dataclass(eq=False)
class Family:
    """Experiments with the same matrices, which share their factorisations.

    Attributes:
        matrix: This rank's part of R, the reaction and Robin terms, and `mass` of M; or None.
        floating: Whether nothing but a pin sets the level of u. It is `held` there or where fixed.
    """

    experiments: list[int]
    fixed: NDArray
    matrix: sparse.csr_array | None
    mass: sparse.csr_array | None
    floating: bool = False
    held: NDArray = field(init=False)

    def among(self, experiments: NDArray) -> NDArray:
        """Which of these experiments are its own. `np.isin` is slow on so few."""
        return np.equal.outer(experiments, self.experiments).any(axis=1)


class Model:
    """M ∂u/∂t + (A(Q) + R) u = f for each experiment. All calls are collective.

    `set` gives Q by its coordinates in `frame`, and `assign` the values of the named parameters.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.comm = problem, problem.mesh.comm
        self.grid = grid = Grid(problem.mesh)
        _check_axis(grid, problem)
        self.edges, self.locator, self.symbols = Edges(grid), Locator(grid), Symbols(grid, problem)
        self.assembler = Assembler(problem, self.locator, self.symbols)
        self.diffusion = Diffusion(self.edges, problem.coefficient, self.assembler.circumference)
        self.frame, self.Q = self.diffusion.frame, self.diffusion.Q
        self.masses = grid.add_at_corners(self.diffusion.volumes[:, None] / (grid.dim + 1))
        self.pieces, self.patches = Pieces(self.edges), Patches(grid, problem)
        self.labels = [f"Experiment {name!r}" for name in problem.names]
        self.settings = [
            Setting(each, label, self.patches.place(each.boundary, label))
            for each, label in zip(problem.experiments, self.labels, strict=True)
        ]
        self.terms = [[t for make in TERMS for t in make(self.assembler, s)] for s in self.settings]
        self.scalars = self.symbols.guesses
        self.fixed = np.zeros((grid.vertices.owned, len(self.labels)), dtype=bool)
        self.families = self._find_families()
        self.floating = np.zeros(len(self.labels), dtype=bool)
        for family in self.families:
            self.floating[family.experiments] = family.floating
        self._form = compiled_form(self.diffusion.form(self.Q))
        self._pencils: dict[Family, Pencil] = {}
        self._common_row: NDArray | None = None
        self._stiffnesses: WeakKeyDictionary[Stiffness, Family] = WeakKeyDictionary()

    def uniform(self, q: float) -> NDArray:
        """The coordinates of q · I in every cell."""
        return np.tile(q * np.trace(self.frame, axis1=1, axis2=2), (self.grid.cells.owned, 1))

    def set(self, q: NDArray) -> None:
        self.q, self.conductance = q, self.diffusion.to_edges(q)
        self.diffusion.set(q)
        last, self._common_row = self._common_row, common_row(self.comm, q)
        factor = ratio(self._common_row, last)
        for stiffness in self._stiffnesses:
            stiffness.invalidate(factor)

    def assign(self, scalars: NDArray) -> None:
        moved = self.symbols.differing(scalars, self.scalars)
        stale = [
            each
            for each in self.families
            if self.uses(moved, each.experiments[:1], "matrix", "mass")
        ]
        renewed = [self.matrices(each.experiments[0], scalars) for each in stale]
        for family, matrices in zip(stale, renewed, strict=True):
            family.matrix, family.mass = matrices
        for stiffness, family in self._stiffnesses.items():
            if family in stale:
                stiffness.invalidate()
        self.scalars = scalars

    def parts(self, k: int, role: str) -> Iterator[Part]:
        """What the terms of one experiment add to the "matrix", "mass", "load" or "value"."""
        return (part for term in self.terms[k] if (part := getattr(term, role)) is not None)

    def uses(self, names: frozenset[str], experiments: Sequence[int], *roles: str) -> bool:
        return any(p.symbols & names for k in experiments for r in roles for p in self.parts(k, r))

    def vector(self, k: int, role: str, values: Values) -> NDArray:
        return sum((each(values) for each in self.parts(k, role)), np.zeros(len(self.masses)))

    def matrices(self, k: int, scalars: NDArray) -> tuple[Any, Any]:
        """R and M of one experiment, each None if no term adds to it."""
        values, sums = self.symbols.values(scalars, k), []
        for role in ("matrix", "mass"):
            matrices = [self._definite(part, values, role) for part in self.parts(k, role)]
            sums.append(sum(matrices[1:], matrices[0]) if matrices else None)
        return sums[0], sums[1]

    def changes(self, above: NDArray, below: NDArray) -> list[dict[Family, Any]]:
        """How each family's R, and its M, differ between two vectors of parameters."""
        moved, changes = self.symbols.differing(above, below), list[dict[Family, Any]]()
        for role in ("matrix", "mass"):
            changes.append({})
            for family in self.families:
                k = family.experiments[0]
                high, low = (self.symbols.values(each, k) for each in (above, below))
                if parts := [each for each in self.parts(k, role) if each.symbols & moved]:
                    changes[-1][family] = sum(each(high) - each(low) for each in parts)
        return changes

    def product(
        self, matrices: Mapping[Family, Any], states: NDArray, experiments: NDArray | None = None
    ) -> NDArray | float:
        """Each column times its family's matrix. By default there is one for each experiment."""
        if not (present := {f: matrix for f, matrix in matrices.items() if matrix is not None}):
            return 0.0
        local = self.grid.vertices.spread(states)
        flows = np.zeros_like(local)
        for family, matrix in present.items():
            k = family.experiments if experiments is None else family.among(experiments)
            flows[:, k] = matrix @ local[:, k]
        return self.grid.vertices.collect(flows)

    def exchange(self, states: NDArray, experiments: NDArray | None = None) -> NDArray | float:
        """R u."""
        return self.product({each: each.matrix for each in self.families}, states, experiments)

    def apply(self, states: NDArray, experiments: NDArray | None = None) -> NDArray:
        """(A + R) u."""
        return self.edges.flows(self.conductance, states) + self.exchange(states, experiments)

    def energy(self, states: NDArray) -> float:
        """Σ uᵀ A u over the columns."""
        return total(self.comm, self.conductance @ self.edges.products(states, states))

    def stiffness(
        self, family: Family, held: NDArray, pull: sparse.csr_array | None = None
    ) -> Stiffness:
        """A solver for the family's matrix that follows `set` and `assign`."""
        pencil = self._pencils.get(family) if held is family.held else None
        pencil = pencil or Pencil(self.grid, self._form, held, lambda: (family.matrix, family.mass))
        if held is family.held:
            self._pencils[family] = pencil
        stiffness = Stiffness(pencil, self.problem.solver.petsc, pull)
        self._stiffnesses[stiffness] = family
        return stiffness

    def unanchored(self, family: Family) -> NDArray:
        """For each piece of the mesh, whether nothing ties its steady u to a level."""
        anchored = family.fixed
        if family.matrix is not None:
            anchored = anchored | (self.grid.vertices.collect(family.matrix.diagonal()) > 0)
        return self.pieces.sums(anchored[:, None])[:, 0] == 0

    def refuse_pieces(self, loose: NDArray, label: str) -> None:
        with agreed(self.comm):
            if (here := loose[self.pieces.of_vertex]).any():
                raise InputError(
                    f"{label}: the mesh has {self.pieces.count} disconnected pieces, and nothing "
                    f"pins down u in the one at {place(self.grid.x[here.argmax()])}. Join the "
                    "pieces, remove this one, or give it a value or transfer boundary."
                )

    def _find_families(self) -> list[Family]:
        families: dict[tuple, Family] = {}
        for k, terms in enumerate(self.terms):
            for each in terms:
                self.fixed[:, k] |= each.fixed if each.fixed is not None else False
            fixed, matrices = self.fixed[:, k].copy(), self.matrices(k, self.scalars)
            digest = sha256(fixed)
            for matrix in (each for each in matrices if each is not None):
                digest.update(matrix.indices.tobytes() + matrix.data.tobytes())
            varying = [p for role in ("matrix", "mass") for p in self.parts(k, role) if p.symbols]
            own = any(each.symbols & self.symbols.by_experiment for each in varying)
            key = (*self.comm.allgather(digest.digest()), *varying, k if own else None)
            if key not in families:
                families[key] = family = Family([], fixed, *matrices)
                if not self.problem.transient:
                    if not (loose := self.unanchored(family)).all():
                        self.refuse_pieces(loose, self.labels[k])
                    family.floating = bool(loose.all())
                family.held = self.pieces.pins if family.floating else fixed
            families[key].experiments.append(k)
        return list(families.values())

    def _definite(self, part: Part, values: Values, role: str) -> sparse.csr_array:
        diagonal = (matrix := part(values)).diagonal()
        if largest(self.comm, ~((diagonal >= 0) & (diagonal < np.inf))) > 0:
            raise InputError(f"{part.name} is negative or infinite in places. Make it positive.")
        if role == "mass" and not total(self.comm, diagonal.any()):
            raise InputError(f"{part.name} is 0. Make it positive, or leave it out.")
        return matrix


def _check_axis(grid: Grid, problem: Problem) -> None:
    if problem.axisymmetric and (grid.dim != 2 or grid.low[0] < -1e-9 * grid.diameter):
        raise InputError("axisymmetric needs a 2D mesh with x ≥ 0, since x is the radius.")
