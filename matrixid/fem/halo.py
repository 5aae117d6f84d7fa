"""Exchange of ghost rows for arrays with any number of columns."""

from mpi4py import MPI

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap
from numpy.typing import NDArray

from matrixid.parallel import send_rows


class Halo:
    """Moves rows between their owner and their ghosts. Both moves are collective."""

    def __init__(self, comm: MPI.Comm, index_map: IndexMap) -> None:
        self.comm, self.map = comm, index_map
        self.owned = index_map.size_local
        self.local = self.owned + index_map.num_ghosts
        self._serial = comm.size == 1
        # Each vector holds communicators, of which MPI has few: keep one for each width.
        self._vectors: dict[int, la.Vector] = {}

    def spread(self, owned: NDArray) -> NDArray:
        """The owned rows followed by the ghost rows."""
        if self._serial:
            return owned
        vector, rows = self._buffer(owned)
        rows[: self.owned] = owned
        vector.scatter_forward()
        return rows.astype(owned.dtype)

    def collect(self, local: NDArray) -> NDArray:
        """The owned rows, with what other ranks hold in their ghosts added."""
        if self._serial:
            return local
        vector, rows = self._buffer(local)
        rows[:] = local
        vector.scatter_reverse(la.InsertMode.add)
        return rows[: self.owned].copy()

    def global_indices(self) -> NDArray:
        return np.concatenate([np.arange(*self.map.local_range), self.map.ghosts])

    def owners(self, indices: NDArray) -> NDArray:
        """The rank that owns each global index. Collective."""
        ends = self.comm.allgather(self.map.local_range[1])
        return np.searchsorted(ends, indices, side="right").astype(np.int32)

    def add_at(self, indices: NDArray, values: NDArray) -> NDArray:
        """Sum each rank's values into the owned rows, by global index. Collective."""
        pairs = np.column_stack([indices.ravel(), values.ravel()])
        indices, values = send_rows(self.comm, pairs, self.owners(pairs[:, 0])).T
        local = indices.astype(int) - self.map.local_range[0]
        return np.bincount(local, values, self.owned).astype(float)

    def fetch(self, owned: NDArray, indices: NDArray) -> NDArray:
        """The rows with these global indices, whoever owns them. Collective."""
        owners = self.owners(indices)
        asked = self.comm.alltoall([indices[owners == rank] for rank in range(self.comm.size)])
        answers = self.comm.alltoall([owned[each - self.map.local_range[0]] for each in asked])
        rows = np.empty((len(indices), *owned.shape[1:]))
        rows[np.argsort(owners, kind="stable")] = np.concatenate(answers)
        return rows

    def _buffer(self, like: NDArray) -> tuple[la.Vector, NDArray]:
        width = int(np.prod(like.shape[1:]))
        if width not in self._vectors:
            self._vectors[width] = la.vector(self.map, width, dtype=np.float64)
        vector = self._vectors[width]
        return vector, vector.array.reshape(self.local, *like.shape[1:])
