"""Exchange of ghost rows for arrays with any number of columns."""

from functools import cache
from math import prod

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc


class Ghosts:
    """Copies of the rows with these global indices, after a rank's own. Collective."""

    def __init__(self, comm: MPI.Comm, owned: int, indices: NDArray) -> None:
        self.comm, self.owned, self.local = comm, owned, owned + len(indices)
        self._starts = np.cumsum([0, *comm.allgather(owned)])
        self._serial = comm.size == 1
        if not self._serial:
            owners = self.owners(indices)
            roots = np.column_stack([owners, indices - self._starts[owners]])
            self._forest = PETSc.SF().create(comm)
            self._forest.setGraph(owned, None, roots.astype(PETSc.IntType))
            self._copied = np.arange(owned, dtype=np.int32).repeat(self._forest.computeDegree())

    def owners(self, indices: NDArray) -> NDArray:
        """The rank that owns each global index."""
        return np.searchsorted(self._starts[1:], indices, side="right").astype(np.int32)

    def spread(self, owned: NDArray) -> NDArray:
        """The owned rows followed by the ghost rows."""
        if self._serial:
            return owned
        local = np.empty((self.local, *owned.shape[1:]), owned.dtype)
        local[: self.owned] = owned
        self.refresh(local)
        return local

    def refresh(self, local: NDArray) -> None:
        """Renew the ghost rows in place."""
        if not self._serial:
            row = _row_type(local.itemsize * prod(local.shape[1:]))
            exchange = row, local[: self.owned], local[self.owned :], MPI.REPLACE
            self._forest.bcastBegin(*exchange)
            self._forest.bcastEnd(*exchange)

    def collect(self, local: NDArray) -> NDArray:
        """The owned rows, with what other ranks hold in their ghosts added. `local` is used up."""
        if self._serial:
            return local
        # PETSc cannot add rows of a type from mpi4py, so it only brings them.
        ghosts = np.ascontiguousarray(local[self.owned :])
        copies = np.empty((len(self._copied), *local.shape[1:]), local.dtype)
        exchange = _row_type(local.itemsize * prod(local.shape[1:])), ghosts, copies
        self._forest.gatherBegin(*exchange)
        self._forest.gatherEnd(*exchange)
        width = prod(local.shape[1:])  # NumPy adds flat entries far faster than rows.
        places = self._copied[:, None] * width + np.arange(width)
        local = np.ascontiguousarray(local)
        np.add.at(local.ravel(), places.ravel(), copies.ravel())
        return local[: self.owned]


@cache
def _row_type(size: int) -> MPI.Datatype:
    return MPI.BYTE.Create_contiguous(size).Commit()
