"""From the ranks' shares to the order of the user's input, which no partition changes."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from mpi4py import MPI

import numpy as np
from dolfinx.fem import FunctionSpace
from numpy.typing import NDArray

from matrixid.parallel import agreed, largest, offset, send_rows

T = TypeVar("T")


def vertex_keys(space: FunctionSpace) -> NDArray:
    """The input index of the vertex under each owned degree of freedom of a P1 space."""
    geometry, dofs = space.mesh.geometry, space.dofmap.index_map
    keys = np.empty(dofs.size_local + dofs.num_ghosts, dtype=np.int64)
    keys[space.dofmap.list] = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]]
    return keys[: dofs.size_local]


class Ordering:
    """Sorts distributed rows by their distinct keys, into one block for each rank. Collective."""

    def __init__(self, comm: MPI.Comm, keys: NDArray) -> None:
        self.comm = comm
        self.count = comm.allreduce(len(keys))
        span = int(max(largest(comm, keys), 0)) + 1
        self._destinations = keys.astype(np.int64) * comm.size // span
        self._order = np.argsort(self._send(keys))

    def block(self, rows: NDArray) -> NDArray:
        """This rank's block of the sorted rows. The blocks follow each other in rank order."""
        return self._send(rows)[self._order]

    def places(self) -> NDArray:
        """Where each of this rank's own rows stands among all the sorted rows."""
        comm, size = self.comm, len(self._order)
        places = np.empty(size, dtype=np.int64)
        places[self._order] = np.arange(size) + offset(comm, size)
        senders = self._send(np.full(len(self._destinations), comm.rank))
        mine = np.empty(len(self._destinations), dtype=np.int64)
        mine[np.argsort(self._destinations, kind="stable")] = send_rows(comm, places, senders)
        return mine

    def _send(self, rows: NDArray) -> NDArray:
        return rows if self.comm.size == 1 else send_rows(self.comm, rows, self._destinations)


def relay(comm: MPI.Comm, blocks: Sequence[T], write: Callable[[Iterator[T]], object]) -> None:
    """Have rank 0 write the ranks' first blocks, then their second ones, and so on. Collective.

    Rank 0 holds one foreign block at a time.
    """
    with agreed(comm):
        if comm.rank:
            for block in blocks:
                comm.ssend(block, dest=0)
            return
        turns = ((block, rank) for block in blocks for rank in range(comm.size))
        arrivals = (comm.recv(source=rank) if rank else block for block, rank in turns)
        try:
            write(arrivals)
        finally:
            deque(arrivals, maxlen=0)  # after a failed write, the senders are still waiting
