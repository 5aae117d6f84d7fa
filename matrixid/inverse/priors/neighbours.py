"""Which rows of the unknowns share a facet."""

from dataclasses import dataclass
from math import factorial

import numpy as np
from dolfinx.common import IndexMap
from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.fem.halo import Halo
from matrixid.inverse.parameters.tensor import TensorField


@dataclass(frozen=True, eq=False)
class Neighbours:
    """A table with a line for each owned row. Spare places point to the row itself, with no area.

    Attributes:
        rows: The neighbours' local indices in `halo`.
        areas: The measure of the shared facets, and `distances` that between the centres.
        keys: A number for each owned row that does not depend on the partition.
    """

    halo: Halo
    rows: NDArray
    areas: NDArray
    distances: NDArray
    keys: NDArray

    def jumps(self, x: NDArray) -> NDArray:
        """Each row less each of its neighbours. Collective."""
        return x[:, None] - self.halo.spread(x)[self.rows]


def find_neighbours(unknowns: TensorField, linked: bool) -> Neighbours:
    """The neighbours, or where rows are not `linked`, a table without any. Collective."""
    grid, comm, count = unknowns.grid, unknowns.comm, unknowns.shape[0]
    first = 0 if unknowns.zones else grid.cells.map.local_range[0]
    own = unknowns.partition.row_of_cell
    others, areas = _across_facets(grid, own) if linked else np.zeros((2, count, 0), dtype=int)
    if linked and unknowns.zones:
        others, areas = _between_zones(unknowns, others, areas)
    remote = (others < first) | (others >= first + count)
    ghosts = np.unique(others[remote]).astype(np.int64)
    halo = Halo(comm, IndexMap(comm, count, ghosts, grid.cells.owners(ghosts), 0))
    rows = np.where(remote, count + np.searchsorted(ghosts, others), others - first)
    moments = unknowns.from_cells((grid.centres - grid.low) * grid.volumes[:, None])
    centres = moments / unknowns.volumes[:, None]
    distances = np.linalg.norm(centres[:, None] - halo.spread(centres)[rows], axis=2)
    if unknowns.zones:  # One zone may surround another, and share its centre.
        thickness = np.divide(unknowns.volumes[:, None], areas, 0.0 * areas, where=areas > 0)
        distances = np.maximum(distances, thickness / 2)
        distances = np.maximum(distances, _transposed(distances, rows))
    keys = np.arange(count) if unknowns.zones else grid.keys
    return Neighbours(halo, rows.astype(np.int32), areas, np.where(areas > 0, distances, 1), keys)


def _across_facets(grid: Grid, labels: NDArray) -> tuple[NDArray, NDArray]:
    """The label beyond each facet of each owned cell, and the facet's area where it differs.

    The two sides meet in a sum on the facet, so the mesh needs no ghost cells.
    """
    topology, dim = grid.mesh.topology, grid.dim
    topology.create_connectivity(dim, dim - 1)
    facets = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[: len(labels)]
    halo = Halo(grid.comm, topology.index_map(dim - 1))
    sums = np.bincount(facets.ravel(), np.repeat(labels + 1.0, dim + 1), halo.local)
    others = halo.spread(halo.collect(sums.astype(float)))[facets].astype(int) - labels[:, None] - 2
    others = np.where(others < 0, labels[:, None], others)
    corners = grid.x[grid.entity_vertices(dim - 1, np.arange(halo.local))]
    spans = corners[:, 1:] - corners[:, :1]
    areas = np.sqrt(np.linalg.det(spans @ spans.mT)) / factorial(dim - 1)
    return others, areas[facets] * (others != labels[:, None])


def _between_zones(
    unknowns: TensorField, others: NDArray, areas: NDArray
) -> tuple[NDArray, NDArray]:
    zones, comm = len(unknowns.zones), unknowns.comm
    pairs = (unknowns.partition.row_of_cell[:, None] * zones + others)[areas > 0]
    pairs, areas = (np.concatenate(comm.allgather(each)) for each in (pairs, areas[areas > 0]))
    pairs, inverse = np.unique(pairs, return_inverse=True)
    row, other = np.divmod(pairs, zones)
    places = np.arange(len(row)) - np.searchsorted(row, row)
    others = np.repeat(np.arange(zones)[:, None], places.max(initial=-1) + 1, axis=1)
    shared = np.zeros(others.shape)
    others[row, places], shared[row, places] = other, np.bincount(inverse, areas)
    return others[: unknowns.shape[0]], shared[: unknowns.shape[0]]


def _transposed(values: NDArray, rows: NDArray) -> NDArray:
    """What each neighbour holds for this row, where all rows are on this rank."""
    own = np.arange(len(rows))[:, None]
    links = (own * len(rows) + rows).ravel()
    order = np.argsort(links)
    reverse = np.searchsorted(links[order], rows * len(rows) + own).clip(max=len(links) - 1)
    return values.ravel()[order][reverse]
