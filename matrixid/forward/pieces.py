"""The connected pieces of a mesh."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from matrixid.forward.edges import Edges


def find_pieces(edges: Edges) -> tuple[int, NDArray]:
    """The number of pieces, and the piece of each owned vertex. Collective."""
    comm, vertices = edges.grid.comm, edges.grid.vertices
    count, labels = _components(edges.ends, vertices.local)
    counts = comm.allgather(count)
    labels = labels + sum(counts[: comm.rank])
    # A ghost joins this rank's component to its owner's.
    joins = np.column_stack([labels, vertices.spread(labels[: vertices.owned])])[vertices.owned :]
    count, merged = _components(
        np.concatenate(comm.allgather(np.unique(joins, axis=0))), sum(counts)
    )
    return count, merged[labels[: vertices.owned]]


def _components(pairs: NDArray, size: int) -> tuple[int, NDArray]:
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), (size, size))
    return connected_components(graph, directed=False)
