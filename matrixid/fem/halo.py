"""Rows that are divided among the ranks as a DOLFINx index map says."""

from mpi4py import MPI

import numpy as np
from dolfinx.common import IndexMap
from numpy.typing import NDArray

from matrixid.linalg.ghosts import Ghosts
from matrixid.parallel import send_rows


class Halo(Ghosts):
    def __init__(self, comm: MPI.Comm, index_map: IndexMap) -> None:
        super().__init__(comm, index_map.size_local, index_map.ghosts)
        self.map = index_map

    def global_indices(self) -> NDArray:
        return np.concatenate([np.arange(*self.map.local_range), self.map.ghosts])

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
