"""The stiffness form, edge by edge, for all experiments at once.

For P1 states, ∫ Q∇u·∇v = Σ over edges of conductance · Δu · Δv, where the conductances are linear
in Q. Products with the stiffness of any tensor, and derivatives with respect to it, then need no
assembly, and their cost in each cell does not grow with the number of experiments.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.fem.grid import Grid


class Edges:
    """This rank's edges, ghosts included. Each carries the conductance of the owned cells only."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._pairs = np.triu_indices(grid.dim + 1, k=1)
        topology, size = grid.mesh.topology, grid.vertices.local
        topology.create_connectivity(grid.dim, 1)
        self.count = topology.index_map(1).size_local + topology.index_map(1).num_ghosts
        self.ends = grid.entity_vertices(1, np.arange(self.count))
        # A reference cell numbers its edges in the reverse order of their pairs of corners.
        of_cell = topology.connectivity(grid.dim, 1).array.reshape(-1, len(self._pairs[0]))
        self._of_cell = of_cell[: grid.cells.owned, ::-1]
        signs = np.tile([1.0, -1.0], self.count)
        starts = np.arange(0, len(signs) + 1, 2, dtype=np.int32)
        self._difference = sparse.csr_array((signs, self.ends.ravel(), starts), (self.count, size))
        self._sum = self._difference.T

    def differences(self, states: NDArray) -> NDArray:
        """Δu along each edge. Collective."""
        return self._difference @ self.grid.vertices.spread(states)

    def balance(self, flows: NDArray) -> NDArray:
        """The net flow out of each owned vertex. Collective."""
        return self.grid.vertices.collect(self._sum @ flows)

    def at_ends(self, by_edge: NDArray) -> NDArray:
        """Each owned vertex's sum over its edges: of conductances, A's diagonal. Collective."""
        sums = np.bincount(self.ends.ravel(), np.repeat(by_edge, 2), self.grid.vertices.local)
        return self.grid.vertices.collect(sums.astype(float))

    def conductances(self, frame: NDArray, slopes: NDArray, volumes: NDArray) -> sparse.csc_array:
        """The matrix from the cells' coordinates in this frame, flattened, to conductances."""
        flat = frame.reshape(len(frame), -1).T
        sides = len(self._pairs[0])
        shares = np.empty((len(slopes), len(frame), sides))
        for edge, (i, j) in enumerate(zip(*self._pairs, strict=True)):
            dyads = slopes[:, i, :, None] * slopes[:, j, None, :]
            shares[:, :, edge] = dyads.reshape(-1, len(flat)) @ flat
        shares *= -volumes[:, None, None]
        rows = np.repeat(self._of_cell, len(frame), axis=0).ravel()
        starts = np.arange(0, shares.size + 1, sides, dtype=np.int32)
        return sparse.csc_array((shares.ravel(), rows, starts), (self.count, len(starts) - 1))


def paired(a: NDArray, b: NDArray) -> NDArray:
    """Σ over experiments of a · b, row by row."""
    return np.einsum("ek,ek->e", a, b)
