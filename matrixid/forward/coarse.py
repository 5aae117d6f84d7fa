"""The smooth part of a state, from a Galerkin projection on a lattice around the mesh."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from matrixid.fem.grid import Grid
from matrixid.fem.lattice import interpolation
from matrixid.forward.stiffness import Stiffness
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.matrices import Rows, declare_definite, from_petsc, to_petsc
from matrixid.linalg.options import cholesky_options

#: Added to the diagonal, as a share of it: the hats are dependent where the mesh is the coarser.
_SHIFT = 1e-11


class CoarseSpace:
    """The lattice's hat functions, with zeros at the fixed vertices. All calls are collective."""

    def __init__(self, grid: Grid, points: NDArray, fixed: NDArray) -> None:
        places = (grid.x[: grid.vertices.owned] - grid.low) / (grid.high - grid.low)
        hats = interpolation(places, points)
        hats.data *= ~fixed.repeat(2**grid.dim)
        share = len(range(grid.comm.rank, points.prod(), grid.comm.size))
        self.matrix = to_petsc(grid.comm, hats, share)
        self._rows = Rows.of(self.matrix)

    def restrict(self, loads: NDArray) -> NDArray:
        return self._rows.transposed(loads)

    def prolong(self, coefficients: NDArray) -> NDArray:
        return self._rows @ coefficients


class CoarseStiffness:
    """Solves within a coarse space, and follows the stiffness's changes. Collective."""

    def __init__(self, stiffness: Stiffness, space: CoarseSpace) -> None:
        self._fine, self._space = stiffness, space
        self._matrix: PETSc.Mat | None = None
        self._state = -1

    def solve(self, loads: NDArray) -> NDArray:
        scale = self._fine.assembled()
        if self._state != (state := self._fine.matrix.stateGet()):
            self._project()
            self._state = state
        return self._solver.solve(scale * loads)

    def _project(self) -> None:
        grid, product = self._fine.grid, self._fine.matrix.ptap(self._space.matrix)
        (start, end), size = product.getOwnershipRange(), product.getSize()[0]
        rows = from_petsc(product)
        product.destroy()
        diagonal = rows.diagonal(start)
        added = np.where(diagonal > 0, _SHIFT * diagonal, 1)  # A hat off the body has no entries.
        own = np.arange(end - start)
        entries = rows.tocoo()
        places = np.append(entries.row, own), np.append(entries.col, start + own)
        rows = sparse.csr_array((np.append(entries.data, added), places), rows.shape)
        matrix = to_petsc(grid.comm, rows, end - start)
        if self._matrix is None:
            self._matrix = matrix
            declare_definite(matrix)
            self._solver = LinearSolver(matrix, cholesky_options(size, grid.dim, grid.comm.size))
        else:
            matrix.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            matrix.destroy()
