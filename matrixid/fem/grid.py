"""A mesh's function spaces, and its geometry as arrays."""

from contextlib import suppress
from functools import cached_property
from math import factorial

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh, exterior_facet_indices
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.halo import Halo
from matrixid.linalg.tensors import in_chunks
from matrixid.parallel import agreed, total


class Grid:
    """States are arrays with a row per owned vertex; tensors have a row per owned cell.

    Vertices are numbered as the P1 space numbers its degrees of freedom. Building is collective.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.comm, self.dim = mesh, mesh.comm, mesh.topology.dim
        self.V = fem.functionspace(mesh, ("Lagrange", 1))
        self.W = fem.functionspace(mesh, ("DG", 0, (self.dim, self.dim)))
        self.vertices = Halo(self.comm, self.V.dofmap.index_map)
        self.cells = Halo(self.comm, mesh.topology.index_map(self.dim))

        self.x = np.zeros((self.vertices.local, self.dim))
        self.x[self.V.dofmap.list] = mesh.geometry.x[:, : self.dim][mesh.geometry.dofmaps[0]]
        self.corners = self.V.dofmap.list[: self.cells.owned]
        self.low = total(self.comm, self.x.min(axis=0, initial=np.inf), MPI.MIN)
        self.high = total(self.comm, self.x.max(axis=0, initial=-np.inf), MPI.MAX)
        self.diameter = float(np.linalg.norm(self.high - self.low))

        spans = self.x[self.corners[:, 1:]] - self.x[self.corners[:, :1]]
        self.volumes = abs(np.linalg.det(spans)) / factorial(self.dim)
        with agreed(self.comm):
            if (flat := ~(self.volumes > 0)).any():
                raise InputError(
                    f"The mesh has a cell without volume at {place(self.centres[flat][0])}. "
                    "Remove it, or mesh again."
                )
        self.volume = total(self.comm, self.volumes.sum())
        #: The side of a square or cube with the body's volume.
        self.length = self.volume ** (1 / self.dim)
        slopes = np.linalg.inv(spans).swapaxes(1, 2)
        #: The gradient of each corner's hat function, of shape (cells, d + 1, d).
        self.slopes = np.concatenate([-slopes.sum(axis=1, keepdims=True), slopes], axis=1)

    @cached_property
    def centres(self) -> NDArray:
        return self.x[self.corners].mean(axis=1)

    @cached_property
    def sizes(self) -> NDArray:
        """Each cell's size: the side of the square or cube that such cells would split."""
        return (self.volumes * factorial(self.dim)) ** (1 / self.dim)

    @cached_property
    def keys(self) -> NDArray:
        """A number for each owned cell that does not depend on the partition."""
        return cell_keys(self.mesh)

    @cached_property
    def vertex_keys(self) -> NDArray:
        """Likewise for each owned vertex."""
        keys, geometry = np.zeros(self.vertices.local, dtype=np.int64), self.mesh.geometry
        keys[self.V.dofmap.list] = geometry.input_global_indices[geometry.dofmaps[0]]
        return keys[: self.vertices.owned]

    @cached_property
    def boundary(self) -> NDArray:
        """The owned facets on the boundary. Collective on first use."""
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        return exterior_facet_indices(self.mesh.topology)

    def entity_vertices(self, dim: int, entities: NDArray) -> NDArray:
        """The vertices of each entity, one row each. Collective."""
        topology = self.mesh.topology
        numbering = np.zeros(self.vertices.local, dtype=np.int32)
        by_cell = topology.connectivity(self.dim, 0).array
        numbering[by_cell] = self.V.dofmap.list.ravel()
        if dim == 0:
            return numbering[entities, None]
        topology.create_connectivity(dim, 0)
        return numbering[topology.connectivity(dim, 0).array.reshape(-1, dim + 1)[entities]]

    def facet_cells(self, facets: NDArray) -> NDArray:
        """The first cell of each facet."""
        links = self.mesh.topology.connectivity(self.dim - 1, self.dim)
        return links.array[links.offsets[facets]]

    def marked(self, vertices: NDArray) -> NDArray:
        """For each owned vertex, whether any rank lists it. Collective."""
        marks = np.bincount(vertices.ravel(), minlength=self.vertices.local)
        return self.vertices.collect(marks.astype(float)) > 0

    def add_at_corners(self, values: NDArray) -> NDArray:
        """Sum values of shape (cells, d + 1) or (cells, 1) at the owned vertices. Collective."""
        values = np.broadcast_to(values, self.corners.shape).ravel()
        sums = np.bincount(self.corners.ravel(), values, minlength=self.vertices.local)
        return self.vertices.collect(sums.astype(float))

    def gradients(self, states: NDArray) -> NDArray:
        """The states' gradients, of shape (cells, d, experiments). Collective."""
        local = self.vertices.spread(states)
        return in_chunks(lambda slopes, at: slopes.mT @ local[at], self.slopes, self.corners)

    def state_function(self, state: NDArray, name: str = "u") -> fem.Function:
        function = fem.Function(self.V, name=name)
        function.x.array[:] = self.vertices.spread(state)
        return function

    def cell_function(self, values: NDArray, name: str = "Q") -> fem.Function:
        """A DG0 Function from a scalar or a matrix for each owned cell. Collective."""
        space = self.W if values.ndim == 3 else fem.functionspace(self.mesh, ("DG", 0))
        function = fem.Function(space, name=name)
        function.x.array[:] = self.cells.spread(values).ravel()
        return function


def cell_keys(mesh: Mesh) -> NDArray:
    """The input index of each owned cell. A submesh has none, so its cells' corners are ranked.

    Collective.
    """
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    with suppress(RuntimeError):
        return np.asarray(mesh.topology.original_cell_index[:owned], dtype=np.int64)
    corners = np.sort(mesh.geometry.input_global_indices[mesh.geometry.dofmaps[0][:owned]], axis=1)
    shares = mesh.comm.allgather(corners)
    first = sum(map(len, shares[: mesh.comm.rank]))
    return np.argsort(np.lexsort(np.concatenate(shares).T))[first : first + owned]


def place(point: NDArray) -> str:
    """A point as messages show it."""
    return f"({', '.join(f'{coordinate:.10g}' for coordinate in point)})"
