"""The stiffness form, edge by edge, for all experiments at once.

For P1 states, ∫ Q∇u·∇v = Σ over edges of conductance · Δu · Δv, where the conductances are linear
in Q. Products with the stiffness of any tensor, and derivatives with respect to it, then need no
assembly, and their cost in each cell does not grow with the number of experiments.
"""

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.linalg.kernels import kernels
from matrixid.linalg.tensors import in_chunks


class Edges:
    """This rank's edges, ghosts included. Each carries the conductance of the owned cells only."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._pairs = np.triu_indices(grid.dim + 1, k=1)
        topology = grid.mesh.topology
        topology.create_connectivity(grid.dim, 1)
        self.count = topology.index_map(1).size_local + topology.index_map(1).num_ghosts
        self.ends = grid.entity_vertices(1, np.arange(self.count))
        # A reference cell numbers its edges in the reverse order of their pairs of corners.
        of_cell = topology.connectivity(grid.dim, 1).array.reshape(-1, len(self._pairs[0]))
        self.of_cell = np.ascontiguousarray(of_cell[: grid.cells.owned, ::-1])

    def flows(self, conductances: NDArray, states: NDArray) -> NDArray:
        """A u: the net flow out of each owned vertex, for each column. Collective."""
        vertices = self.grid.vertices
        return vertices.collect(self.local_flows(conductances, vertices.spread(states)))

    def products(self, u: NDArray, v: NDArray) -> NDArray:
        """Σ over columns of Δu · Δv for each edge: the derivative of uᵀ A v. Collective."""
        return self.local_products(*map(self.grid.vertices.spread, (u, v)))

    def local_flows(self, conductances: NDArray, local: NDArray) -> NDArray:
        """This rank's part of `flows`. It takes and gives rows for the ghosts too."""
        flows = np.zeros(local.shape)
        kernels("edges", K=local.shape[1]).flows(self.count, self.ends, conductances, local, flows)
        return flows

    def local_products(self, u: NDArray, v: NDArray) -> NDArray:
        """`products` of states that have their ghost rows."""
        products = np.empty(self.count)
        kernels("edges", K=u.shape[1]).products(self.count, self.ends, u, v, products)
        return products

    def at_ends(self, by_edge: NDArray) -> NDArray:
        """Each owned vertex's sum over its edges: of conductances, A's diagonal. Collective."""
        sums = np.bincount(self.ends.ravel(), np.repeat(by_edge, 2), self.grid.vertices.local)
        return self.grid.vertices.collect(sums.astype(float))

    def shares(self, frame: NDArray, slopes: NDArray, volumes: NDArray) -> NDArray:
        """What each of a cell's coordinates in this frame adds to each edge's conductance."""
        flat = frame.reshape(len(frame), -1).T

        def some(slopes: NDArray, volumes: NDArray) -> NDArray:
            dyads = slopes[:, self._pairs[0], :, None] * slopes[:, self._pairs[1], None, :]
            shares = (dyads.reshape(-1, len(flat)) @ flat).reshape(*dyads.shape[:2], len(frame))
            return np.ascontiguousarray(-volumes[:, None, None] * shares.mT)

        return in_chunks(some, slopes, volumes)
