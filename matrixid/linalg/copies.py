"""A matrix, whole on each rank: a solve then needs two messages, and not hundreds."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.linalg.matrices import declare_definite

#: Loads with up to so many entries are solved for on every rank, which saves the second message.
_FEW_ENTRIES = 4000


class Copies:
    """Each rank solves for its share of the columns. All calls are collective."""

    def __init__(self, shared: PETSc.Mat) -> None:
        self._shared, self._comm, self._state = shared, shared.comm.tompi4py(), None
        self._counts = np.diff(shared.getOwnershipRanges())
        self.matrix = PETSc.Mat().createAIJ(shared.getSize(), nnz=0, comm=PETSc.COMM_SELF)

    def solve(self, solve_whole: Callable[[NDArray], NDArray], loads: NDArray) -> NDArray:
        self._renew()
        (owned, width), ranks = loads.shape, self._comm.size
        if width == 1 or self._counts.sum() * width <= _FEW_ENTRIES:
            whole = np.empty((self._counts.sum(), width))
            self._comm.Allgatherv(np.ascontiguousarray(loads), (whole, self._counts * width))
            return solve_whole(whole)[slice(*self._shared.getOwnershipRange())]
        # Padding gives every rank a column, so that all of them meet a failed factorisation.
        share = -(-width // ranks)
        padded = np.zeros((owned, ranks * share))
        padded[:, :width] = loads
        parts = padded.reshape(owned, ranks, share).swapaxes(0, 1).copy()
        whole, counts = np.empty((self._counts.sum(), share)), self._counts * share
        self._comm.Alltoallv((parts, [owned * share] * ranks), (whole, counts))
        self._comm.Alltoallv((solve_whole(whole), counts), (parts, [owned * share] * ranks))
        return np.ascontiguousarray(np.hstack(list(parts))[:, :width])

    def _renew(self) -> None:
        if self._state == (state := self._shared.stateGet()):
            return
        starts, columns, values = self._shared.getValuesCSR()
        parts = zip(*self._comm.allgather((np.diff(starts), columns, values)), strict=True)
        lengths, columns, values = map(np.concatenate, parts)
        csr = np.append(0, lengths.cumsum()).astype(PETSc.IntType), columns, values
        if self._state is None:
            self.matrix.setPreallocationCSR(csr)
            declare_definite(self.matrix)
        else:
            self.matrix.setValuesCSR(*csr)
        self.matrix.assemble()
        self._state = state
