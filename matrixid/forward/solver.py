"""PETSc KSP solves with many right-hand sides and one factorisation or preconditioner."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.errors import InputError, SolveError

_prefixes = count()
_FACTORISATIONS = ("cholesky", "lu")
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
#: Vertices up to which each direct solver is the fastest, by dimension.
_NATIVE_LIMIT = {2: 60_000, 3: 4_000}
_MUMPS_LIMIT = {2: 4_000_000, 3: 60_000}
#: MUMPS analyses the matrix and gathers the loads on one rank, so it suits only a few.
_MUMPS_RANKS = 8


def cholesky_options(small: bool) -> dict[str, Any]:
    """PETSc's own Cholesky has the least overhead; MUMPS is faster on large matrices."""
    if small or not PETSc.Sys.hasExternalPackage("mumps"):
        return {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
    return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}


def is_small(vertices: int, dim: int, ranks: int) -> bool:
    """Whether PETSc's own Cholesky suits. On several ranks each then factorises a whole copy."""
    return vertices <= _NATIVE_LIMIT[dim] / min(ranks, 3)


def state_options(
    vertices: int, dim: int, ranks: int, given: Mapping[str, Any], screened: bool = False
) -> dict[str, Any]:
    """Options for a stiffness matrix: the user's, completed by what suits the size.

    A `screened` matrix is tied to readings everywhere, which in 3D leaves multigrid nothing to do.
    """
    given = {key.lstrip("-"): value for key, value in given.items()}
    large = vertices > (_MUMPS_LIMIT if ranks <= _MUMPS_RANKS else _NATIVE_LIMIT)[dim]
    if given.get("pc_type", "gamg" if large else "cholesky") in _FACTORISATIONS:
        return {"ksp_type": "preonly"} | cholesky_options(is_small(vertices, dim, ranks)) | given
    defaults = {
        "ksp_type": "cg",
        "ksp_rtol": 1e-10,
        "ksp_atol": 1e-300,
        "pc_type": "gamg",
        "pc_gamg_reuse_interpolation": False,
    }
    if screened and dim == 3 and "pc_type" not in given:
        defaults |= {"pc_type": "bjacobi", "sub_pc_type": "icc"}
    return defaults | given


class _Copies:
    """A small matrix, whole on each rank: a solve then needs one message, and not hundreds."""

    def __init__(self, shared: PETSc.Mat) -> None:
        self._shared, self._comm, self._state = shared, shared.comm.tompi4py(), None
        self._counts = np.diff(shared.getOwnershipRanges())
        self.own = slice(*shared.getOwnershipRange())
        self.matrix = PETSc.Mat().createAIJ(shared.getSize(), nnz=0, comm=PETSc.COMM_SELF)

    def gather(self, loads: NDArray) -> NDArray:
        """All the loads. The copy of the matrix is renewed if that has changed."""
        if self._state != (state := self._shared.stateGet()):
            starts, columns, values = self._shared.getValuesCSR()
            parts = zip(*self._comm.allgather((np.diff(starts), columns, values)), strict=True)
            lengths, columns, values = map(np.concatenate, parts)
            csr = np.append(0, lengths.cumsum()).astype(PETSc.IntType), columns, values
            if self._state is None:
                self.matrix.setPreallocationCSR(csr)
                self.matrix.setOption(PETSc.Mat.Option.SPD, True)
                self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            else:
                self.matrix.setValuesCSR(*csr)
            self.matrix.assemble()
            self._state = state
        whole = np.empty((self._counts.sum(), loads.shape[1]))
        self._comm.Allgatherv(np.ascontiguousarray(loads), (whole, self._counts * loads.shape[1]))
        return whole


class LinearSolver:
    """Solves with one matrix, whose values may change between solves. All calls are collective."""

    def __init__(self, matrix: PETSc.Mat, options: Mapping[str, Any]) -> None:
        self.options = options
        self._copies = None
        serial = options.get("pc_factor_mat_solver_type", "petsc") == "petsc"
        if serial and options.get("pc_type") in _FACTORISATIONS and matrix.comm.size > 1:
            self._copies = _Copies(matrix)
            matrix = self._copies.matrix
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(f"matrixid{next(_prefixes)}_")
        self._ksp.setOperators(matrix)
        self._x, self._b = matrix.createVecs()
        self._blocks: dict[int, tuple[PETSc.Mat, PETSc.Mat]] = {}
        self._configured = False
        with self._options_set():
            self._ksp.setFromOptions()
        self.direct = self._ksp.getType() == "preonly"
        self.tolerance = self._ksp.getTolerances()[0]
        self._blockwise = self.direct and options.get("pc_type") in _FACTORISATIONS

    @property
    def preconditioner(self) -> PETSc.PC:
        return self._ksp.getPC()

    def set_up(self) -> None:
        """Packages and smoothers read their options on first use."""
        if not self._configured:
            with self._options_set():
                self._ksp.setUp()
                self._ksp.setUpOnBlocks()
            self._configured = True

    def solve(self, loads: NDArray, guess: NDArray | None = None, rtol: float = 0.0) -> NDArray:
        """Solve for each column. An iterative solver starts at `guess` and may stop at `rtol`."""
        if self._copies is None:
            return self._solve(loads, guess, rtol)
        return self._solve(self._copies.gather(loads), None, rtol)[self._copies.own]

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
            raise InputError(
                f"PETSc cannot use the solver's petsc options: {cause}. Correct or remove them."
            ) from None
        finally:
            for key in self.options:
                database.delValue(key)
