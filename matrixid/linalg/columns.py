"""PETSc's conjugate gradients for all columns as one vector, preconditioned by `Multigrid`."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.multigrid import Multigrid
from matrixid.parallel import total

#: The levels are found anew once a digit takes this many times the iterations that it first took.
_SLOWER = 1.6
#: Columns that are solved for at a time, which bounds the memory.
_WIDEST = 16
#: A factorisation costs about a fifth of so many cycles for a column, and saves most of them.
_MOST_CYCLES, _CYCLES_A_SOLVE = 1000, 10


class MultigridSolver(LinearSolver):
    """The ranks share one matrix, and the levels outlast its changes. All calls are collective."""

    def __init__(self, matrix: PETSc.Mat, options: Mapping[str, Any]) -> None:
        super().__init__(matrix, options)
        self._cycle: Multigrid | None = None
        self.iterations = self._cycles = 0

    def is_economical(self, columns: int) -> bool:
        """Whether, with so many more, the solves with these values are too few to factorise for."""
        spent = self._cycles if self._state == self._matrix.stateGet() else 0
        return spent + _CYCLES_A_SOLVE * columns <= _MOST_CYCLES

    def set_up(self) -> None:
        if self._state != self._matrix.stateGet():
            if self._cycle is None:
                self._cycle, self._pace = Multigrid(self._matrix), np.inf
            self._cycle.follow(self._matrix)
            self._state, self._cycles = self._matrix.stateGet(), 0

    def _solve(self, loads: NDArray, guess: NDArray | None, rtol: float) -> NDArray:
        self.set_up()
        cycle, rtol = self._cycle, max(rtol, self.tolerance)
        assert cycle is not None
        # Columns of one size share the tolerance fairly.
        sizes = np.sqrt(total(self._matrix.comm.tompi4py(), np.einsum("vk,vk->k", loads, loads)))
        guess = None if guess is None else guess * (sizes > 0)
        sizes[sizes == 0], parts = 1, []
        for first in range(0, loads.shape[1], _WIDEST):
            k = slice(first, first + _WIDEST)
            start = None if guess is None else guess[:, k] / sizes[k]
            parts.append(self._iterate(cycle, loads[:, k] / sizes[k], start, rtol))
            parts[-1] *= sizes[k]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def _iterate(self, cycle: Multigrid, b: NDArray, guess: NDArray | None, rtol: float) -> NDArray:
        comm, sizes = self._matrix.comm, (b.size, self._matrix.getSize()[0] * b.shape[1])

        def multiply(_: object, given: PETSc.Vec, image: PETSc.Vec) -> None:
            image.zeroEntries()
            cycle.finest.add_product(given.array_r.reshape(b.shape), image.array.reshape(b.shape))

        def precondition(_: object, given: PETSc.Vec, image: PETSc.Vec) -> None:
            image.array_w[:] = cycle(given.array_r.reshape(b.shape)).ravel()

        product = SimpleNamespace(mult=multiply)
        operator = PETSc.Mat().createPython((sizes, sizes), product, comm).setUp()
        b, x = map(np.ascontiguousarray, (b, np.zeros(b.shape) if guess is None else guess))
        vectors = [PETSc.Vec().createWithArray(each, sizes, comm=comm) for each in (b, x)]
        ksp = self._ksp
        ksp.setOperators(operator)
        ksp.getPC().setPythonContext(SimpleNamespace(apply=precondition))
        ksp.setInitialGuessNonzero(guess is not None)
        ksp.setTolerances(rtol=rtol)
        ksp.setConvergenceHistory(reset=True)
        try:
            ksp.solve(*vectors)
            self._check()
            self.iterations = ksp.getIterationNumber()
            self._cycles += self.iterations * b.shape[1]
            self._keep_pace(ksp.getConvergenceHistory())
        finally:
            ksp.reset()
            for each in (operator, *vectors):
                each.destroy()
        return x

    def _keep_pace(self, norms: NDArray) -> None:
        if len(norms) > 5 and 0 < norms[-1] < norms[0]:
            pace = (len(norms) - 1) / np.log10(norms[0] / norms[-1])
            self._pace = min(pace, self._pace)
            if pace > _SLOWER * self._pace:
                self._cycle, self._state = None, -1
