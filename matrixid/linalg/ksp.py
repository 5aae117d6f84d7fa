"""PETSc KSP solves with many right-hand sides and one factorisation or preconditioner."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.errors import InputError, SolveError
from matrixid.linalg.copies import Copies
from matrixid.linalg.options import COPIED, FACTORISATIONS

_prefixes = count()
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}

#: PETSc's codes for what an option can cause: no support, a bad argument, or an unknown type.
#: Others, such as a lack of memory or a zero pivot, are no fault of the options.
_OPTION_ERRORS = {56, 57, 58, 62, 63, 73, 75, 86, 92, 95}


class LinearSolver:
    """Solves with one matrix, whose values may change between solves. All calls are collective."""

    def __init__(self, matrix: PETSc.Mat, options: Mapping[str, Any]) -> None:
        self.options = options
        self._copies = None
        serial = COPIED in options or options.get("pc_factor_mat_solver_type", "petsc") == "petsc"
        if serial and options.get("pc_type") in FACTORISATIONS and matrix.comm.size > 1:
            self._copies = Copies(matrix)
            matrix = self._copies.matrix
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(f"matrixid{next(_prefixes)}_")
        self._ksp.setOperators(matrix)
        self._x, self._b = matrix.createVecs()
        self._blocks: dict[int, tuple[PETSc.Mat, PETSc.Mat]] = {}
        self._matrix, self._state = matrix, -1
        with self._options_set():
            self._ksp.setFromOptions()
        self.direct = self._ksp.getType() == "preonly"
        self.tolerance = self._ksp.getTolerances()[0]
        self._blockwise = self.direct and options.get("pc_type") in FACTORISATIONS

    @property
    def preconditioner(self) -> PETSc.PC:
        return self._ksp.getPC()

    def destroy(self) -> None:
        """Free the memory now. On several ranks PETSc would wait for a later collective call."""
        for each in (self._ksp, self._x, self._b):
            each.destroy()

    def set_up(self) -> None:
        """Packages read their options on first use, and multigrid whenever it builds its levels."""
        state = 0 if self._blockwise else self._matrix.stateGet()
        if self._state != state:
            with self._options_set():
                self._ksp.setUp()
                self._ksp.getPC().setUp()
                self._ksp.setUpOnBlocks()
            self._state = state

    def solve(self, loads: NDArray, guess: NDArray | None = None, rtol: float = 0.0) -> NDArray:
        """Solve for each column. An iterative solver starts at `guess` and may stop at `rtol`."""
        try:
            if self._copies is None:
                return self._solve(loads, guess, rtol)
            return self._copies.solve(lambda whole: self._solve(whole, None, rtol), loads)
        except PETSc.Error as error:  # how the packages report a bad pivot
            raise self.failure(f"PETSc reports error {error.ierr}") from error

    def _solve(self, loads: NDArray, guess: NDArray | None, rtol: float) -> NDArray:
        self.set_up()
        if self._blockwise and loads.shape[1] > 1:
            return self._solve_block(loads)
        if not self.direct:
            self._ksp.setInitialGuessNonzero(guess is not None)
            self._ksp.setTolerances(rtol=max(rtol, self.tolerance))
        solutions = np.empty(loads.shape)
        for k in range(loads.shape[1]):
            self._b.array[:] = loads[:, k]
            if guess is not None:
                self._x.array[:] = guess[:, k]
            self._ksp.solve(self._b, self._x)
            self._check()
            solutions[:, k] = self._x.array_r
        return solutions

    def _solve_block(self, loads: NDArray) -> NDArray:
        width = loads.shape[1]
        if width not in self._blocks:
            sizes = self._b.getSizes(), (PETSc.DECIDE, width)
            block = PETSc.Mat().createDense(sizes, comm=self._ksp.comm).setUp()
            block.assemble()
            self._blocks[width] = block, block.duplicate()
        B, X = self._blocks[width]
        B.getDenseArray()[:] = loads
        self._ksp.matSolve(B, X)
        self._check()
        return np.array(X.getDenseArray(readonly=True), order="C")

    def _check(self) -> None:
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise self.failure(f"PETSc reports {_REASONS[reason]}")

    def verify(self, missed: NDArray, asked: NDArray) -> None:
        """Raise unless each solution's squared residual is small beside its load's."""
        allowed = 1e-4 if self.direct else np.clip(1e3 * self.tolerance, 1e-4, 0.03)
        if not (missed <= allowed**2 * asked).all():
            raise self.failure("its solution does not satisfy the equation")

    def failure(self, cause: str) -> SolveError:
        return SolveError(
            f"A linear solve failed: {cause}, with ksp_type {self._ksp.getType()} and pc_type "
            f"{self._ksp.getPC().getType()}. Check the petsc options, or narrow the bounds."
        )

    @contextmanager
    def _options_set(self) -> Iterator[None]:
        """PETSc's options are global and limited in number, so ours stay only while needed."""
        database = PETSc.Options(self._ksp.getOptionsPrefix())
        try:
            for key, value in self.options.items():
                database[key] = value
            yield
        except PETSc.Error as error:
            lines = [line.partition("] ")[2] for line in str(error).splitlines()]
            cause = next((line for line in reversed(lines) if line.strip()), "no reason given")
            if error.ierr not in _OPTION_ERRORS:
                raise SolveError(f"PETSc could not set up a linear solver: {cause}.") from None
            raise InputError(
                f"PETSc cannot use the solver's petsc options: {cause}. Correct or remove them."
            ) from None
        finally:
            for key in self.options:
                database.delValue(key)
