"""Turn a file's elements into linear triangles or tetrahedra, with their groups and arrays."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from matrixid.files.meshes import splitting
from matrixid.files.meshes.checks import check_arrays, flat_elevation
from matrixid.files.meshes.elements import SHAPES, Elements, ElementSet, labelled_sets, left_out
from matrixid.files.meshes.labels import LABEL, is_label
from matrixid.meshing.rows import label_rows
from matrixid.meshing.simplices import Selection, Simplices

PLURALS = {"quad": "quadrilaterals", "hexahedron": "hexahedra", "wedge": "prisms"}


def to_simplices(elements: Elements) -> Simplices:
    dim = max((SHAPES[block.shape].dim for block in elements.blocks), default=0)
    check_arrays(elements, dim)
    body = [block for block in elements.blocks if SHAPES[block.shape].dim == dim]
    points, elevation = np.asarray(elements.points, dtype=float), 0.0
    if points.shape[1] > dim:
        nodes = np.concatenate([block.nodes.ravel() for block in body])
        elevation = flat_elevation(elements.points[np.bincount(nodes, minlength=len(points)) > 0])
    point_data = dict(elements.point_data)
    points, pieces = _split(elements, points[:, :dim], point_data)

    # A cell in several groups may be listed once for each.
    listed, parents = pieces[dim]
    first, labels = label_rows(np.sort(listed, axis=1))
    kept = np.sort(first)
    cell_of = np.searchsorted(kept, first[labels])

    used = np.bincount(listed.ravel(), minlength=len(points)) > 0
    renumbered = np.where(used, np.cumsum(used) - 1, -1)
    groups, empty = [], []
    for name, members, number in _all_sets(elements):
        empty += [name] * (not len(members))
        for d, (rows, owners) in sorted(pieces.items(), reverse=True):
            if len(inside := _pieces_of(members, owners)):
                found = np.unique(cell_of[inside]) if d == dim else renumbered[rows[inside]]
                groups.append(Selection(name, d, found, number))
    return Simplices(
        points[used],
        renumbered[listed[kept]],
        {name: values[used] for name, values in point_data.items()},
        {name: values[parents[kept]] for name, values in elements.cell_data.items()},
        groups,
        [
            *_notes(elements, dim, len(kept), len(listed) - len(kept)),
            *left_out("empty groups", empty),
        ],
        elevation,
        elements.companions,
        elements.zonings,
    )


def _split(
    elements: Elements, points: NDArray, point_data: dict[str, NDArray]
) -> tuple[NDArray, dict[int, tuple[NDArray, NDArray]]]:
    """The points, and by dimension the simplices with the element that each came from.

    New points also extend `point_data`.
    """
    found: dict[int, list[tuple[NDArray, NDArray]]] = {}
    start = 0
    for name, nodes in elements.blocks:
        shape = SHAPES[name]
        rows, parents = nodes[:, : shape.corners], np.arange(len(nodes))
        if name == "quad":
            plane = points.shape[1] == 2
            halves = splitting.split_quads(rows, points) if plane else splitting.split_faces(rows)
            kept = splitting.distinct(halves)
            kept[~kept.any(axis=1), 0] = True  # a cell with no area is refused later, not dropped
            rows, parents = halves[kept], np.nonzero(kept)[0]
        elif shape.faces:
            rows, parents, centred = splitting.split_solids(name, rows, points, len(points))
            if len(centred):
                points = np.concatenate([points, points[centred].mean(axis=1)])
                for key, values in point_data.items():
                    point_data[key] = np.concatenate([values, values[centred].mean(axis=1)])
        found.setdefault(shape.dim, []).append((rows, start + parents))
        start += len(nodes)
    return points, {
        d: (np.concatenate([rows for rows, _ in each]), np.concatenate([of for _, of in each]))
        for d, each in found.items()
    }


def _pieces_of(members: NDArray, owners: NDArray) -> NDArray:
    """Where the members stand among the owners, which are in rising order."""
    starts = np.searchsorted(owners, members)
    counts = np.searchsorted(owners, members, side="right") - starts
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def _all_sets(elements: Elements) -> Iterator[ElementSet]:
    """The file's own sets, and one for each value of each array that labels the elements."""
    yield from elements.sets
    taken = {each.name for each in elements.sets}
    for name, values in elements.cell_data.items():
        if is_label(name, values.dtype):
            labelled = labelled_sets(name, values, np.arange(elements.count))
            numbering = len(labelled) == elements.count > 8 and not LABEL.search(name)
            yield from (each for each in labelled if not numbering and each.name not in taken)


def _notes(elements: Elements, dim: int, cells: int, repeats: int) -> Iterator[str]:
    yield from elements.notes
    counts: Counter[str] = Counter()
    curved = 0
    used = np.zeros(len(elements.points), dtype=bool)
    for name, nodes in elements.blocks:
        if SHAPES[name].dim == dim:
            used[nodes] = True
            curved += len(nodes) * (nodes.shape[1] > SHAPES[name].corners)
            if SHAPES[name].corners > dim + 1:
                counts[PLURALS.get(name, f"{name}s")] += len(nodes)
    if counts:
        split = " and ".join(f"{count:,} {name}" for name, count in counts.items())
        simplices = "triangles" if dim == 2 else "tetrahedra"
        yield f"{split} were split: the mesh has {cells:,} {simplices}."
    if curved:
        yield f"{curved:,} cells of second order or higher were made linear, with straight edges."
    if repeats:
        yield f"{repeats:,} cells were listed more than once. Each counts once."
    if not used.all():
        yield f"{(~used).sum():,} unused vertices, which belong to no cell, were left out."
