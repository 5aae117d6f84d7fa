"""Read a large XDMF mesh of linear simplices in parallel: each rank takes a slice of every array.

A mesh that needs mending, or an explanation, is left to the reader on one rank. So both give the
same numbering and the same messages. Every function is collective.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.io import distribute_entity_data
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.meshes import checks, labels
from matrixid.files.meshes.formats import explaining
from matrixid.files.meshes.formats.xdmf import columns, load
from matrixid.files.meshes.formats.xdmf_layout import Array, Patch, opened
from matrixid.meshing.distribution import create_mesh
from matrixid.meshing.domain import Domain
from matrixid.meshing.limits import check_cells
from matrixid.meshing.rows import find_rows, positions_by_value
from matrixid.parallel import agreed, largest, send_rows, total
from matrixid.problem import Group

FEWEST_CELLS = 100_000
SIMPLICES = ["vertex", "line", "triangle", "tetra"]


@dataclass(eq=False)
class Slices:
    """This rank's rows of a file's arrays."""

    points: NDArray
    body: Patch
    tags: list[Patch]
    companions: list[Path]
    notes: list[str]


def read_sliced(path: Path, comm: MPI.Comm, memory: float) -> Domain | None:
    """The domain, or None where the file is small or is not plain."""
    with agreed(comm), explaining(path):
        slices = _slices(path, comm, memory)
    if slices is None:
        return None
    dim, cells = slices.body.dim, slices.body.nodes
    if (elevation := _checked(comm, slices.points, cells)) is None:
        return None
    mesh = create_mesh(comm, slices.points[:, :dim].astype(float), cells)
    if mesh.geometry.index_map().size_global < total(comm, len(slices.points)):
        return None

    own = mesh.topology.original_cell_index
    cell_data = {name: _fetch(comm, array, own) for name, array in slices.body.arrays.items()}
    found = [
        (name, dim, np.arange(len(own)), values)
        for name, values in cell_data.items()
        if labels.is_label(name, values.dtype)
    ]
    tagged = list(_tagged(mesh, slices.tags))
    for name, d, entities, values in tagged:
        if d == dim:
            cell_data[name] = np.full(len(own), np.nan)
            cell_data[name][entities] = values
    groups = [group for each in (*tagged, *found) for group in _groups(comm, *each)]
    return Domain(mesh, groups, (), slices.notes, elevation, cell_data, slices.companions)


def _slices(path: Path, comm: MPI.Comm, memory: float) -> Slices | None:
    def share(array: Array) -> NDArray:
        start, stop = (len(array) * k // comm.size for k in (comm.rank, comm.rank + 1))
        return load(array, slice(start, stop))

    with opened(path) as layout:
        body, patches = layout.body, [layout.body, *layout.tags]
        if body.dim < 2 or len(body.nodes) < FEWEST_CELLS:
            return None
        for patch in patches:
            if patch.shape != SIMPLICES[patch.dim] or patch.nodes.shape[1] != patch.dim + 1:
                return None
            for array in patch.arrays.values():
                if len(array) != len(patch.nodes) or (
                    patch is not body and array.size > len(array)
                ):
                    return None
        check_cells(len(body.nodes), body.dim, memory)
        shares = []
        for patch in patches:
            arrays = {name: columns(share(array)) for name, array in patch.arrays.items()}
            shares.append(Patch(patch.shape, share(patch.nodes).astype(np.int64), arrays))
            checks.check_indices(shares[-1].nodes, len(layout.points))
        return Slices(share(layout.points), shares[0], shares[1:], layout.companions, layout.notes)


def _checked(comm: MPI.Comm, points: NDArray, cells: NDArray) -> float | None:
    """The mesh's elevation, or None where it fails a check."""
    dim, cells = cells.shape[1] - 1, np.sort(cells, axis=1)
    corners = _fetch(comm, points, cells.ravel()).reshape(*cells.shape, points.shape[1])
    elevation = 0.0
    try:
        with agreed(comm):
            checks.check_finite(corners)
            if not dim <= points.shape[1] <= 3:
                return None
        if points.shape[1] > dim:
            x = corners.reshape(-1, 3)
            extremes = x[np.append(x.argmin(axis=0), x.argmax(axis=0))] if len(x) else x
            elevation = checks.flat_elevation(np.concatenate(comm.allgather(extremes)))
        corners = corners[..., :dim].astype(float)
        with agreed(comm):
            checks.check_volumes(corners)
        facets, sides = checks.sided_facets(cells, corners)
        judges = facets[:, 0] % comm.size  # all copies of a facet meet on one rank
        facets, sides, last = (send_rows(comm, a, judges) for a in (facets, sides, cells.T.ravel()))
        outer, overlapping = checks.sort_facets(facets, sides)
        if largest(comm, len(overlapping)):
            return None
        skin = np.column_stack([facets[outer], last[outer]])
        places = _fetch(comm, points, skin.ravel())[:, :dim].astype(float)
        boundary = comm.gather((skin, places.reshape(-1, dim + 1, dim)))
        with agreed(comm):
            if boundary is not None:
                checks.check_seams(*map(np.concatenate, zip(*boundary, strict=True)))
    except InputError:
        return None
    return elevation


def _fetch(comm: MPI.Comm, share: NDArray, wanted: NDArray) -> NDArray:
    """Rows of an array whose shares stand in rank order."""
    starts = np.cumsum([0, *comm.allgather(len(share))])
    distinct, again = np.unique(wanted, return_inverse=True)
    asked = comm.alltoall(np.split(distinct, np.searchsorted(distinct, starts[1:-1])))
    return np.concatenate(comm.alltoall([share[rows - starts[comm.rank]] for rows in asked]))[again]


def _tagged(mesh: Mesh, patches: list[Patch]) -> Iterator[tuple[str, int, NDArray, NDArray]]:
    """Each tag array's name and dimension, with this rank's entities and their values."""
    for patch in patches:
        mesh.topology.create_entities(patch.dim)
        mesh.topology.create_connectivity(patch.dim, 0)
        table = mesh.topology.connectivity(patch.dim, 0).array.reshape(-1, patch.dim + 1)
        for name, array in patch.arrays.items():
            rows, values = distribute_entity_data(mesh, patch.dim, patch.nodes, array.astype(float))
            entities = find_rows(table, rows.reshape(-1, patch.dim + 1))
            yield name, patch.dim, entities[entities >= 0], values[entities >= 0]


def _groups(comm: MPI.Comm, name: str, dim: int, entities: NDArray, values: NDArray) -> list[Group]:
    numbers = labels.shared_numbers(comm, values)
    members = positions_by_value(values) if numbers else {}
    return [
        Group(
            labels.group_name(name, n), dim, np.unique(entities[members.get(n, [])]).astype("i"), n
        )
        for n in numbers
    ]
