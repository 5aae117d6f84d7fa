"""The connected pieces of a mesh."""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from matrixid.fem.edges import Edges
from matrixid.linalg.matrices import membership
from matrixid.parallel import total


class Pieces:
    """`of_vertex` numbers each owned vertex's piece, and `pins` marks one vertex in each piece.

    All calls are collective.
    """

    def __init__(self, edges: Edges) -> None:
        comm, vertices = edges.grid.comm, edges.grid.vertices
        count, labels = _components(edges.ends, vertices.local)
        counts = comm.allgather(count)
        labels = labels + sum(counts[: comm.rank])
        # A ghost joins this rank's component to its owner's.
        owners = vertices.spread(labels[: vertices.owned])
        joins = np.unique(np.column_stack([labels, owners])[vertices.owned :], axis=0)
        self.count, merged = _components(np.concatenate(comm.allgather(joins)), sum(counts))
        self.of_vertex, self._comm = merged[labels[: vertices.owned]], comm
        self._members = membership(self.of_vertex, self.count)
        first = np.full(self.count, np.inf)
        np.minimum.at(first, self.of_vertex, edges.grid.vertex_keys)
        self.pins = edges.grid.vertex_keys == total(comm, first, MPI.MIN)[self.of_vertex]

    def sums(self, values: NDArray) -> NDArray:
        """Each piece's sum of each column."""
        return total(self._comm, self._members @ values)

    def means(self, values: NDArray, weights: NDArray) -> NDArray:
        """At each vertex, each column's weighted mean over its piece."""
        weights = weights[:, None]
        return (self.sums(weights * values) / self.sums(weights))[self.of_vertex]


def _components(pairs: NDArray, size: int) -> tuple[int, NDArray]:
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), (size, size))
    return connected_components(graph, directed=False)
