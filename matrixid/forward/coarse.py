"""The smooth part of a state, from a Galerkin projection on a lattice around the mesh."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from matrixid.fem.grid import Grid
from matrixid.fem.lattice import interpolation
from matrixid.forward.stiffness import Stiffness
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.matrices import (
    declare_definite,
    from_petsc,
    product,
    to_petsc,
    transposed_product,
)
from matrixid.linalg.options import cholesky_options
from matrixid.parallel import total

#: Added to the diagonal, as a share of it: the hats are dependent where the mesh is the coarser.
_SHIFT = 1e-11


class CoarseSpace:
    """The lattice's hat functions, with zeros at the fixed vertices. All calls are collective.

    Every rank has all rows of their coefficients.
    """

    def __init__(self, grid: Grid, points: NDArray, fixed: NDArray) -> None:
        places = (grid.x[: grid.vertices.owned] - grid.low) / (grid.high - grid.low)
        self._comm, self._hats = grid.comm, interpolation(places, points)
        self._hats.data *= ~fixed.repeat(2**grid.dim)

    def restrict(self, loads: NDArray) -> NDArray:
        return total(self._comm, transposed_product(self._hats, loads))

    def prolong(self, coefficients: NDArray) -> NDArray:
        return product(self._hats, coefficients)

    def project(self, matrix: PETSc.Mat) -> sparse.csr_array:
        """This rank's rows of the Galerkin matrix."""
        share = len(range(self._comm.rank, self._hats.shape[1], self._comm.size))
        hats = to_petsc(self._comm, self._hats, share)
        rows = from_petsc(projected := matrix.ptap(hats))
        for each in (hats, projected):
            each.destroy()
        return rows


class CoarseStiffness:
    """Follows a stiffness within a coarse space. Only the given `ranks` factorise it."""

    def __init__(self, stiffness: Stiffness, space: CoarseSpace, ranks: range) -> None:
        self._fine, self._space, self._ranks = stiffness, space, ranks
        self._matrix: PETSc.Mat | None = None
        self._state, self._comm = -1, stiffness.grid.comm

    def follow(self) -> None:
        """Take the stiffness's present values. Collective."""
        self._scale = self._fine.assembled()
        if self._state == (state := self._fine.matrix.stateGet()):
            return
        self._state, rows = state, self._space.project(self._fine.matrix)
        parts = self._comm.alltoall(
            [rows if r in self._ranks else None for r in range(self._comm.size)]
        )
        if self._comm.rank in self._ranks:
            self._take(sparse.vstack(parts, format="coo"))

    def add_solution(self, loads: NDArray, factor: float, sums: NDArray) -> None:
        """Add a multiple of the solution, for this rank's share of the columns."""
        if self._comm.rank in self._ranks:
            k = slice(self._ranks.index(self._comm.rank), None, len(self._ranks))
            if loads[:, k].size:
                sums[:, k] += self._solver.solve(factor * self._scale * loads[:, k])

    def _take(self, entries: sparse.coo_array) -> None:
        diagonal, size = entries.diagonal(), entries.shape[0]
        added = np.where(diagonal > 0, _SHIFT * diagonal, 1)  # A hat off the body has no entries.
        places = tuple(np.append(each, np.arange(size)) for each in entries.coords)
        rows = sparse.csr_array((np.append(entries.data, added), places), entries.shape)
        matrix = to_petsc(MPI.COMM_SELF, rows, size)
        if self._matrix is None:
            self._matrix = matrix
            declare_definite(matrix)
            self._solver = LinearSolver(matrix, cholesky_options(size, self._fine.grid.dim, 1))
        else:
            matrix.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            matrix.destroy()
