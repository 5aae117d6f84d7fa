"""Point location that is independent of units, origin and partition."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import geometry
from numpy.typing import NDArray
from scipy import sparse

from matrixid.fem.grid import Grid
from matrixid.parallel import largest, send_rows

#: How far outside a point may lie, in sizes of the nearest facet. A polygon of six or more sides
#: misses its circle by less.
REACH = 0.2


@dataclass(frozen=True, eq=False)
class Located:
    """Where points lie, on the rank that asked for them. One row for each point.

    Attributes:
        vertices: Global indices of the vertices of the cell that holds the point.
        weights: Their hat functions' values there.
        nearest: The position of the vertex with the largest weight.
        cell: The cell's global index, and `size` its size.
        outside: How far the point was moved to reach the mesh, in sizes of the nearest facet.
    """

    vertices: NDArray
    weights: NDArray
    nearest: NDArray
    cell: NDArray
    size: NDArray
    outside: NDArray

    @property
    def found(self) -> NDArray:
        return self.outside <= REACH

    def unit_loads(self, grid: Grid) -> sparse.csr_array:
        """A unit source at each point, as a column of loads at the owned vertices."""
        rows, owned = self.vertices - grid.vertices.map.local_range[0], grid.vertices.owned
        here = (rows >= 0) & (rows < owned)
        places = rows[here], np.nonzero(here)[0]
        return sparse.csr_array((self.weights[here], places), (owned, len(rows)))


class Locator:
    """Finds each rank's own points anywhere in the mesh. Building and calling are collective."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._indices = grid.vertices.global_indices()
        self._facets = grid.entity_vertices(grid.dim - 1, grid.boundary)
        self._facet_cells = grid.facet_cells(grid.boundary)
        corners = grid.x[self._facets]
        self._facet_sizes = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(1)
        margin = REACH * largest(grid.comm, self._facet_sizes)
        low, high = grid.x.min(axis=0, initial=np.inf), grid.x.max(axis=0, initial=-np.inf)
        self._boxes = grid.comm.allgather((low - margin, high + margin))
        self._cell_of_vertex = np.full(grid.vertices.local, -1)
        self._cell_of_vertex[grid.corners] = np.arange(grid.cells.owned)[:, None]
        self._last: tuple[NDArray, Located] | None = None

    def __call__(self, points: NDArray) -> Located:
        comm, dim = self.grid.comm, self.grid.dim
        # Experiments mostly share their points.
        repeated = self._last is not None and np.array_equal(points, self._last[0])
        if all(comm.allgather(repeated)) and self._last is not None:
            return self._last[1]
        asked = [np.flatnonzero(((a <= points) & (points <= b)).all(1)) for a, b in self._boxes]
        questions = comm.alltoall([points[rows] for rows in asked])
        senders = np.repeat(np.arange(comm.size), [len(each) for each in questions])
        answers = send_rows(comm, self._answer(np.concatenate(questions)), senders)
        rows = np.concatenate(asked)
        worst_first = np.argsort(-answers[:, -1], kind="stable")
        best = np.zeros((len(points), answers.shape[1]))
        best[:, -1] = np.inf
        best[rows[worst_first]] = answers[worst_first]
        vertices, weights, nearest, rest = np.split(best, np.cumsum([dim + 1, dim + 1, dim]), 1)
        cell, size, outside = rest.T.copy()
        located = Located(
            vertices.astype(int), weights.copy(), nearest.copy(), cell.astype(int), size, outside
        )
        self._last = points, located
        return located

    def forget(self) -> None:
        """Free the search trees and the last answer."""
        self._last = None
        for tree in ("_vertex_tree", "_facet_tree", "_cell_tree"):
            vars(self).pop(tree, None)

    def _answer(self, points: NDArray) -> NDArray:
        """The columns of `Located`, side by side, as far as this rank's cells can tell."""
        grid = self.grid
        if not len(points) or not grid.cells.owned:
            return np.tile([0.0] * (3 * grid.dim + 4) + [np.inf], (len(points), 1))
        cells = self._cells_at(points)
        moved, outside = points.copy(), np.zeros(len(points))
        if (lost := cells < 0).any():
            cells[lost], moved[lost], outside[lost] = self._onto_boundary(points[lost])
        weights = self._hats(cells, moved)
        weights[weights < 1e-9] = 0
        weights /= weights.sum(axis=1, keepdims=True)
        corners = grid.corners[cells]
        nearest = grid.x[corners[np.arange(len(cells)), weights.argmax(axis=1)]]
        where = [self._indices[corners], weights, nearest, cells + grid.cells.map.local_range[0]]
        return np.column_stack([*where, grid.sizes[cells], outside])

    def _hats(self, cells: NDArray, points: NDArray) -> NDArray:
        offsets = points - self.grid.x[self.grid.corners[cells, 0]]
        weights = np.einsum("nij,nj->ni", self.grid.slopes[cells], offsets)
        weights[:, 0] += 1
        return weights

    def _cells_at(self, points: NDArray) -> NDArray:
        """An owned cell that holds each point, or −1."""
        cells = self._cell_of_vertex[self._vertex_tree.query(points)[1]]
        cells[(cells < 0) | (self._hats(cells, points).min(axis=1) < -1e-7)] = -1
        if len(rest := np.flatnonzero(cells < 0)):
            padded = np.pad(points[rest], ((0, 0), (0, 3 - self.grid.dim)))
            candidates = geometry.compute_collisions_points(self._cell_tree, padded)
            rows = np.repeat(rest, np.diff(candidates.offsets))
            holds = self._hats(candidates.array, points[rows]).min(axis=1) >= -1e-7
            cells[rows[holds]] = candidates.array[holds]
        return cells

    def _onto_boundary(self, points: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The nearest boundary facet's cell, the point on it, and the relative distance."""
        if not len(self._facets):
            return np.zeros(len(points), int), points, np.full(len(points), np.inf)
        corners = self.grid.x[self._facets]
        ranks = np.arange(min(12, len(corners))) + 1
        near = self._facet_tree.query(points, k=ranks)[1]
        origins = corners[near, :1]
        spans = corners[near, 1:] - origins
        offsets = points[:, None, None] - origins
        along = np.linalg.solve(spans @ spans.mT, spans @ offsets.mT).clip(0)
        along /= np.maximum(along.sum(axis=-2, keepdims=True), 1)
        misses = (along.mT @ spans - offsets)[:, :, 0]
        distances = np.linalg.norm(misses, axis=2)
        best = np.arange(len(points)), distances.argmin(axis=1)
        facets = near[best]
        outside = distances[best] / self._facet_sizes[facets]
        return self._facet_cells[facets], points + misses[best], outside

    @cached_property
    def _vertex_tree(self) -> Any:
        return _kd_tree(self.grid.x)

    @cached_property
    def _facet_tree(self) -> Any:
        return _kd_tree(self.grid.x[self._facets].mean(axis=1))

    @cached_property
    def _cell_tree(self) -> geometry.BoundingBoxTree:
        grid = self.grid
        owned = np.arange(grid.cells.owned, dtype=np.int32)
        return geometry.bb_tree(grid.mesh, grid.dim, padding=1e-9 * grid.diameter, entities=owned)


def _kd_tree(points: NDArray) -> Any:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(points, balanced_tree=False)
