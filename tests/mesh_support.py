"""Small meshes written by other programs' code, and measures of what was read."""

import itertools

from mpi4py import MPI

import meshio
import numpy as np
from dolfinx import mesh as meshing

from matrixid.errors import Caution
from matrixid.files.meshes import read_mesh

HEXAHEDRON = [
    (0, 0, 0),
    (1, 0, 0),
    (1, 1, 0),
    (0, 1, 0),
    (0, 0, 1),
    (1, 0, 1),
    (1, 1, 1),
    (0, 1, 1),
]


def grid(n=2, dim=2):
    """The unit square in quadrilaterals or the unit cube in hexahedra, with points in 3D."""
    shape = (n + 1,) * dim
    points = np.pad(np.indices(shape).reshape(dim, -1).T / n, ((0, 0), (0, 3 - dim)))
    steps = np.array(HEXAHEDRON)[: 2**dim, :dim]
    origins = itertools.product(range(n), repeat=dim)
    return points, np.array([np.ravel_multi_index((steps + at).T, shape) for at in origins])


def triangles(n=2):
    points, quads = grid(n)
    return points, quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def shuffled(points, blocks, seed=0):
    order = np.random.default_rng(seed).permutation(len(points))
    return points[order], [(kind, np.argsort(order)[cells]) for kind, cells in blocks]


def write(path, points, blocks, options=None, **arrays):
    meshio.write(path, meshio.Mesh(points, blocks, **arrays), **(options or {}))
    return path


def text(path, content):
    path.write_text(content, encoding="utf-8")
    return path


def rows(table, delimiter=" ", start=None):
    """A line for each row, numbered from `start`."""
    table = [[*([] if start is None else [start + k]), *row] for k, row in enumerate(table)]
    return "".join(delimiter.join(f"{x:.12g}" for x in row) + "\n" for row in table)


def cautions(domain):
    return " ".join(note for note in domain.notes if isinstance(note, Caution))


def read(path, **options):
    return read_mesh(path, MPI.COMM_SELF, **options)


def corners(mesh, dim=None, entities=None):
    """The corners of this rank's entities, ghosts included."""
    top = mesh.topology.dim
    dim = top if dim is None else dim
    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(dim, top)
    if entities is None:
        numbering = mesh.topology.index_map(dim)
        entities = np.arange(numbering.size_local + numbering.num_ghosts, dtype=np.int32)
    nodes = meshing.entities_to_geometry(mesh, dim, entities)
    return mesh.geometry.x[nodes][..., :top]


def measure(mesh, dim=None, entities=None):
    """Total length, area or volume, or the number of vertices."""
    x = corners(mesh, dim, entities)
    edges = x[:, 1:] - x[:, :1]
    return np.sqrt(abs(np.linalg.det(edges @ edges.mT))).sum() / [1, 1, 2, 6][edges.shape[1]]


def outer_facets(mesh):
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    return meshing.exterior_facet_indices(mesh.topology)


def surface(mesh):
    """The measure of the facets with one cell. It exceeds the body's where cells do not conform."""
    return measure(mesh, mesh.topology.dim - 1, outer_facets(mesh))


def measures(domain, groups=None):
    groups = domain.groups if groups is None else groups
    return {g.name: round(measure(domain.mesh, g.dim, g.entities), 9) for g in groups}


def centres(domain, name):
    [group] = [group for group in domain.groups if group.name == name]
    return corners(domain.mesh, group.dim, group.entities).mean(axis=1)


def longest_edges(mesh):
    x = corners(mesh)
    return np.linalg.norm(x[:, :, None] - x[:, None], axis=3).max(axis=(1, 2))


def in_input_order(mesh):
    """This rank's points and cells by their input numbers: {number: row}."""
    numbers = mesh.geometry.input_global_indices
    cells = np.sort(numbers[mesh.geometry.dofmaps[0]], axis=1)
    return (
        dict(zip(numbers.tolist(), mesh.geometry.x.tolist(), strict=True)),
        dict(zip(mesh.topology.original_cell_index.tolist(), cells.tolist(), strict=True)),
    )
