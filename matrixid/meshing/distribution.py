"""Spread a mesh, its groups and its cell arrays over the ranks. Every function is collective."""

from collections.abc import Sequence

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx import mesh as meshing
from dolfinx.mesh import GhostMode, Mesh
from numpy.typing import NDArray

from matrixid.meshing.domain import Domain
from matrixid.meshing.rows import find_numbers, find_rows
from matrixid.meshing.simplices import Selection, Simplices
from matrixid.parallel import total
from matrixid.problem import Group


def distribute(whole: Simplices | None, comm: MPI.Comm) -> Domain:
    """The domain of a mesh that rank 0 holds."""
    shares = about = None
    if whole is not None:
        parts = (np.array_split(array, comm.size) for array in (whole.points, whole.cells))
        shares = list(zip(*parts, strict=True))
        about = whole.groups, list(whole.notes), whole.elevation, whole.files
    mesh = create_mesh(comm, *comm.scatter(shares))
    selections, notes, elevation, files = comm.bcast(about)

    wanted = comm.gather(np.array(mesh.topology.original_cell_index))
    arrays = None
    if whole is not None and wanted is not None:
        arrays = [{name: a[cells] for name, a in whole.cell_data.items()} for cells in wanted]
    cell_data = comm.scatter(arrays)

    groups = []
    for selection, (entities, missing) in zip(selections, _find(mesh, selections), strict=True):
        if missing < len(selection.members):
            groups.append(Group(selection.name, selection.dim, entities, selection.number))
        if missing:
            notes.append(
                f"{missing:,} of the {len(selection.members):,} "
                f"{('points', 'lines', 'triangles')[selection.dim]} of group {selection.name!r} "
                "are no part of any cell, and were left out."
            )
    return Domain(mesh, groups, (), notes, elevation, cell_data, files)


def create_mesh(comm: MPI.Comm, points: NDArray, cells: NDArray) -> Mesh:
    """A mesh from each rank's share of the rows of the points and of the cells, in rank order."""
    dim = cells.shape[1] - 1
    shape = "triangle" if dim == 2 else "tetrahedron"
    element = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dim,)))
    # ParMETIS, the default of builds that have it, fails on cells without neighbours.
    split = getattr(graph, "partitioner_scotch", graph.partitioner)()
    ghosted = meshing.create_cell_partitioner(split, GhostMode.shared_facet, 2)
    return meshing.create_mesh(comm, cells, element, points, ghosted if comm.size > 1 else None)


def entity_nodes(mesh: Mesh, dim: int, entities: NDArray | None = None) -> NDArray:
    """The rows of `geometry.x` at the corners of entities. Default: all of this rank's."""
    topology = mesh.topology
    topology.create_entities(dim)
    topology.create_connectivity(dim, 0)
    node = np.empty(topology.connectivity(0, 0).num_nodes, dtype=np.int32)
    node[topology.connectivity(topology.dim, 0).array] = mesh.geometry.dofmaps[0].ravel()
    vertices = topology.connectivity(dim, 0).array.reshape(-1, dim + 1)
    return node[vertices if entities is None else vertices[entities]]


def _find(mesh: Mesh, selections: Sequence[Selection]) -> list[tuple[NDArray, int]]:
    """This rank's entities of each selection, and how many members no rank has."""
    results = {}
    for dim in sorted({selection.dim for selection in selections}):
        chosen = {k: each.members for k, each in enumerate(selections) if each.dim == dim}
        members = np.concatenate(list(chosen.values()))
        if dim == mesh.topology.dim:
            found = find_numbers(mesh.topology.original_cell_index, members)
            lost = np.zeros(len(members), dtype=bool)
        else:
            table = mesh.geometry.input_global_indices[entity_nodes(mesh, dim)]
            near = np.flatnonzero(np.isin(table, members).all(axis=1))
            found = np.append(near, -1)[find_rows(table[near], members)]
            lost = total(mesh.comm, found >= 0) == 0
        ends = np.cumsum([len(each) for each in chosen.values()])[:-1]
        for k, own, gone in zip(chosen, np.split(found, ends), np.split(lost, ends), strict=True):
            results[k] = np.unique(own[own >= 0]).astype(np.int32), int(gone.sum())
    return [results[k] for k in range(len(selections))]
