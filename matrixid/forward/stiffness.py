"""The stiffness matrix A(Q) for one set of boundary conditions, and its solver."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from matrixid.errors import SolveError
from matrixid.fem.grid import Grid
from matrixid.linalg.columns import MultigridSolver
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.matrices import declare_definite, to_petsc
from matrixid.linalg.options import can_factorise, cholesky_options, state_options
from matrixid.linalg.uniformity import ROUNDING
from matrixid.parallel import total

#: Multigrid gives up early where a factorisation can take over.
_TRIAL = {"ksp_max_it": 200}


class Pencil:
    """Assembles A(Q) + R + s M, with zeros for the fixed vertices. All calls are collective.

    Args:
        form: The compiled diffusion form.
        lower: Gives this rank's part of R and of M, each None if there is none.
    """

    def __init__(
        self,
        grid: Grid,
        form: fem.Form,
        fixed: NDArray,
        lower: Callable[[], tuple] = lambda: (None, None),
    ) -> None:
        self.grid, self.form, self.fixed, self.lower = grid, form, fixed, lower
        self._free = ~grid.vertices.spread(fixed)
        dofs = np.flatnonzero(~self._free).astype(np.int32)
        self._condition = fem.dirichletbc(np.float64(0), dofs, grid.V)
        self.stale = True

    def create(self) -> PETSc.Mat:
        """A matrix to fill. Those of the shifts all have the same pattern."""
        if self.lower()[1] is None:
            return dolfinx.fem.petsc.create_matrix(self.form)
        return self._kept[0].duplicate()

    def fill(self, matrix: PETSc.Mat, shift: float) -> None:
        lower, mass = self.lower()
        if mass is None:
            self._assemble(matrix, lower)
            return
        unshifted, storage = self._kept
        if self.stale:
            self._assemble(unshifted, lower)
            self._start_with(storage, mass)
            storage.assemble()
            self.stale = False
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        unshifted.copy(matrix, same)
        matrix.axpy(shift, storage, same)

    @cached_property
    def _kept(self) -> list[PETSc.Mat]:
        """A + R and M, which all shifts share."""
        self._assemble(pattern := dolfinx.fem.petsc.create_matrix(self.form), None)
        return [pattern, pattern.duplicate()]

    def _assemble(self, matrix: PETSc.Mat, lower: sparse.csr_array | None) -> None:
        self._start_with(matrix, lower)
        dolfinx.fem.petsc.assemble_matrix(matrix, self.form, bcs=[self._condition], diag=0.0)
        matrix.assemble()

    def _start_with(self, matrix: PETSc.Mat, part: sparse.csr_array | None) -> None:
        matrix.zeroEntries()
        if part is not None:
            free = self._free.repeat(np.diff(part.indptr)) & self._free[part.indices]
            pattern = (each.astype(PETSc.IntType) for each in (part.indptr, part.indices))
            matrix.setValuesLocalCSR(*pattern, part.data * free, PETSc.InsertMode.ADD)


class Stiffness:
    """Solves (pencil + pull) x = b with x = 0 at the fixed vertices. All calls are collective.

    `pull` holds this rank's rows of a matrix within A's pattern, which ties x to readings.
    A large one starts with multigrid, and is factorised once that proves to cost less.
    """

    def __init__(
        self,
        pencil: Pencil,
        options: Mapping[str, Any] | None = None,
        pull: sparse.csr_array | None = None,
    ) -> None:
        grid, fixed = pencil.grid, pencil.fixed
        self.grid, self.fixed, self._pencil = grid, np.flatnonzero(fixed), pencil
        self.matrix = pencil.create()
        declare_definite(self.matrix)
        self._scales = self.matrix.createVecLeft()
        self._pull = None if pull is None else self._without_fixed(pull, fixed)
        self._sizes = grid.vertices.map.size_global, grid.dim, grid.comm.size
        chosen = state_options(*self._sizes, options or {})
        iterative = chosen["pc_type"] == "python"
        self._on_trial = iterative and not options and can_factorise(*self._sizes)
        if self._on_trial:
            chosen = _TRIAL | chosen
        self.solver: Any = (MultigridSolver if iterative else LinearSolver)(self.matrix, chosen)
        self._stale, self._scale, self._shift = True, 1.0, 0.0

    def shifted(self, shift: float) -> "Stiffness":
        self._stale |= shift != self._shift
        self._shift = shift
        return self

    def invalidate(self, factor: float | None = None) -> None:
        """Q has changed. If only by a `factor`, the matrix may not need to be assembled again."""
        if self._stale or factor is None or not (self._proportional or abs(factor - 1) < ROUNDING):
            self._stale = self._pencil.stale = True
        else:
            self._scale /= factor

    def solve(self, loads: NDArray, guess: NDArray | None = None, rtol: float = 0.0) -> NDArray:
        loads = loads * self.assembled()
        loads[self.fixed] = 0
        if self._on_trial:
            with suppress(SolveError):
                if self.solver.is_economical(loads.shape[1]):
                    return self.solver.solve(loads, guess, rtol)
            self.solver.destroy()
            self.solver = LinearSolver(self.matrix, cholesky_options(*self._sizes))
            self._on_trial = False
        return self.solver.solve(loads, guess, rtol)

    def assembled(self) -> float:
        """Bring `matrix` up to date, and give the factor by which it is scaled."""
        if self._stale:
            self._assemble()
        return self._scale

    def _assemble(self) -> None:
        matrix = self.matrix
        self._pencil.fill(matrix, self._shift)
        self._proportional = self._pull is None and all(m is None for m in self._pencil.lower())
        if self._pull is not None:
            matrix.axpy(1.0, self._pull, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        # Pivot thresholds are absolute, so the entries must be near 1 in any units.
        matrix.getDiagonal(self._scales)
        logs = np.log(self._scales.array_r[self._scales.array_r > 0])
        logs, count = total(self.grid.comm, [logs.sum(), len(logs)])
        self._scale = np.exp(-logs / max(count, 1))
        matrix.scale(self._scale)
        self._scales.array[:] = 0
        self._scales.array[self.fixed] = 1
        matrix.setDiagonal(self._scales, PETSc.InsertMode.ADD_VALUES)
        self._stale = False

    def _without_fixed(self, rows: sparse.csr_array, fixed: NDArray) -> PETSc.Mat:
        matrix = to_petsc(self.grid.comm, rows, self.grid.vertices.owned)
        self._scales.array[:] = ~fixed
        matrix.diagonalScale(self._scales, self._scales)
        return matrix
