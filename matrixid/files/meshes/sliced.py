"""Read a large XDMF mesh of linear simplices in parallel: each rank takes a slice of every array.

A mesh that needs mending, or an explanation, is left to the reader on one rank. So both give the
same numbering and the same messages. Whatever takes a communicator is collective.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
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
from matrixid.files.meshes.formats.xdmf_layout import Array, Layout, Patch, opened
from matrixid.files.shares import fetch_rows
from matrixid.meshing.distribution import create_mesh
from matrixid.meshing.domain import Domain
from matrixid.meshing.limits import check_cells
from matrixid.meshing.rows import find_rows, label_rows, positions_by_value
from matrixid.meshing.simplices import Simplices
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
    point_data: dict[str, NDArray]
    companions: list[Path]
    notes: list[str]


def read_sliced(path: Path, comm: MPI.Comm, memory: float) -> Domain | None:
    """The domain, or None where the file is small or is not plain."""
    with agreed(comm), explaining(path), opened(path) as layout:
        if plain := _is_plain(layout):
            check_cells(len(layout.body.nodes), layout.body.dim, memory)
            slices = _slices(replace(layout, point_data={}), comm)
    if not plain:
        return None
    dim, cells = slices.body.dim, slices.body.nodes
    if (elevation := _checked(comm, slices.points, cells)) is None:
        return None
    mesh = create_mesh(comm, slices.points[:, :dim].astype(float), cells)
    if mesh.geometry.index_map().size_global < total(comm, len(slices.points)):
        return None

    own = mesh.topology.original_cell_index
    cell_data = {name: fetch_rows(comm, array, own) for name, array in slices.body.arrays.items()}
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


def has_sliceable_fields(path: Path) -> bool:
    """Whether the file is large and plain, and no rank need read a whole array."""
    with suppress(InputError), explaining(path), opened(path) as layout:
        fit = all(len(each) == len(layout.points) for each in layout.point_data.values())
        return fit and layout.is_unread and _is_plain(layout)
    return False


def read_sliced_fields(path: Path, comm: MPI.Comm) -> Simplices | None:
    """This rank's rows of what `read_simplices` gives, without groups and notes.

    None where that reader would mend or refuse the mesh.
    """
    try:
        with agreed(comm), explaining(path), opened(path) as layout:
            slices = _slices(layout, comm)
        elevation = _elevation(comm, slices.points, slices.body.dim)
    except InputError:
        return None
    points, body = slices.points, slices.body
    # A rank without rows could not tell a scalar array from one of vectors.
    if largest(comm, not (len(points) and len(body.nodes))):
        return None
    if not _all_used(comm, len(points), body.nodes):
        return None
    if (tags := _cell_tags(comm, body, slices.tags)) is None:
        return None
    return Simplices(
        points[:, : body.dim].astype(float),
        body.nodes,
        slices.point_data,
        body.arrays | tags,
        elevation=elevation,
        files=[path, *slices.companions],
    )


def _is_plain(layout: Layout) -> bool:
    body = layout.body
    if body.dim < 2 or len(body.nodes) < FEWEST_CELLS:
        return False
    for patch in (body, *layout.tags):
        if patch.shape != SIMPLICES[patch.dim] or patch.nodes.shape[1] != patch.dim + 1:
            return False
        for array in patch.arrays.values():
            if len(array) != len(patch.nodes) or (patch is not body and array.size > len(array)):
                return False
    return body.dim <= layout.points.shape[1] <= 3


def _slices(layout: Layout, comm: MPI.Comm) -> Slices:
    def share(array: Array) -> NDArray:
        start, stop = (len(array) * k // comm.size for k in (comm.rank, comm.rank + 1))
        return load(array, slice(start, stop))

    def shares(arrays: dict[str, Array]) -> dict[str, NDArray]:
        return {name: columns(share(array)) for name, array in arrays.items()}

    body, *tags = (
        Patch(patch.shape, share(patch.nodes).astype(np.int64), shares(patch.arrays))
        for patch in (layout.body, *layout.tags)
    )
    for patch in (body, *tags):
        checks.check_indices(patch.nodes, len(layout.points))
    points, point_data = share(layout.points), shares(layout.point_data)
    return Slices(points, body, tags, point_data, layout.companions, layout.notes)


def _elevation(comm: MPI.Comm, x: NDArray, dim: int) -> float:
    """The constant z of a surface's points, which must be finite."""
    with agreed(comm):
        checks.check_finite(x)
    if x.shape[1] == dim:
        return 0.0
    extremes = x[np.append(x.argmin(axis=0), x.argmax(axis=0))] if len(x) else x
    return checks.flat_elevation(np.concatenate(comm.allgather(extremes)))


def _all_used(comm: MPI.Comm, count: int, cells: NDArray) -> bool:
    """Whether every point is in a cell. This rank holds `count` of them."""
    used = np.unique(cells)
    return total(comm, len(np.unique(send_rows(comm, used, used % comm.size))) - count) == 0


def _cell_tags(comm: MPI.Comm, body: Patch, tags: list[Patch]) -> dict[str, NDArray] | None:
    """The tags on cells as cell arrays. None if a cell is listed twice, or only among the tags."""

    def judged(nodes: NDArray, *arrays: NDArray) -> list[NDArray]:
        judges = nodes.min(axis=1) % comm.size  # all copies of a cell meet on one rank
        return [send_rows(comm, each, judges) for each in (np.sort(nodes, axis=1), *arrays)]

    count, arrays = len(body.nodes), {}
    cells, owners, rows = judged(body.nodes, np.full(count, comm.rank), np.arange(count))
    if largest(comm, len(cells) - len(label_rows(cells)[0])):
        return None
    for patch in (each for each in tags if each.dim == body.dim):
        tagged, *values = judged(patch.nodes, *patch.arrays.values())
        found = find_rows(cells, tagged)
        if largest(comm, (found < 0).any()):
            return None
        own = send_rows(comm, rows[found], owners[found])
        for name, each in zip(patch.arrays, values, strict=True):
            arrays[name] = np.full(count, np.nan)
            arrays[name][own] = send_rows(comm, each, owners[found])
    return arrays


def _checked(comm: MPI.Comm, points: NDArray, cells: NDArray) -> float | None:
    """The mesh's elevation, or None where it fails a check."""
    dim, cells = cells.shape[1] - 1, np.sort(cells, axis=1)
    corners = fetch_rows(comm, points, cells.ravel())
    try:
        elevation = _elevation(comm, corners, dim)
        corners = corners[:, :dim].reshape(*cells.shape, dim).astype(float)
        with agreed(comm):
            checks.check_volumes(corners)
        facets, sides = checks.sided_facets(cells, corners)
        judges = facets[:, 0] % comm.size  # all copies of a facet meet on one rank
        facets, sides, last = (send_rows(comm, a, judges) for a in (facets, sides, cells.T.ravel()))
        outer, overlapping = checks.sort_facets(facets, sides)
        if largest(comm, len(overlapping)):
            return None
        skin = np.column_stack([facets[outer], last[outer]])
        places = fetch_rows(comm, points, skin.ravel())[:, :dim].astype(float)
        boundary = comm.gather((skin, places.reshape(-1, dim + 1, dim)))
        with agreed(comm):
            if boundary is not None:
                checks.check_seams(*map(np.concatenate, zip(*boundary, strict=True)))
    except InputError:
        return None
    return elevation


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
