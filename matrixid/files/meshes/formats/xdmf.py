"""XDMF with its data in HDF5 or XML, as DOLFINx, meshio and ParaView write it."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.files.meshes.elements import SHAPES, Elements, labelled_sets
from matrixid.files.meshes.formats.xdmf_layout import Array, Patch, opened
from matrixid.meshing.limits import check_bytes
from matrixid.meshing.rows import find_rows

#: The shape and number of nodes for each code in a mixed topology. 0: the next entry says.
MIXED = {
    **{1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3), 5: ("quad", 4)},
    **{6: ("tetra", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hexahedron", 8)},
    **{34: ("line", 3), 35: ("quad", 9), 36: ("triangle", 6), 37: ("quad", 8), 38: ("tetra", 10)},
    **{39: ("pyramid", 13), 40: ("wedge", 15), 41: ("wedge", 18), 48: ("hexahedron", 20)},
    **{49: ("hexahedron", 24), 50: ("hexahedron", 27)},
}


def read(path: Path) -> Elements:
    with opened(path) as layout:
        elements = Elements(load(layout.points), companions=layout.companions, notes=layout.notes)
        elements.point_data = {name: columns(load(a)) for name, a in layout.point_data.items()}
        order = _add(elements, layout.body)
        for name, array in layout.body.arrays.items():
            elements.cell_data[name] = _cell_array(name, array, order)
        for patch in layout.tags:
            _add_tags(elements, patch, layout.body)
    return elements


def load(array: Array, rows: slice = slice(None)) -> NDArray:
    check_bytes(8.0 * len(range(len(array))[rows]) * np.prod(array.shape[1:], dtype=float))
    return array[rows]


def columns(values: NDArray) -> NDArray:
    """One row per item, and no second axis for scalars."""
    width = int(np.prod(values.shape[1:]))
    return values.reshape(-1) if width == 1 else values.reshape(-1, width)


def _add(elements: Elements, patch: Patch) -> NDArray:
    """Add a patch's elements, and return their order in the file."""
    if patch.shape != "mixed":
        return np.arange(len(elements.add(patch.shape, load(patch.nodes))))
    data = load(patch.nodes).ravel()
    entries, starts, at = data.tolist(), defaultdict(list), 0
    while at < len(entries):
        shape, width = MIXED[entries[at]]
        if not width:
            at, width = at + 1, max(entries[at + 1], 1)
        if shape == "polygon":
            shape = {3: "triangle", 4: "quad"}.get(width, shape)
        starts[shape, width].append(at + 1)
        at += 1 + width
    for (shape, width), first in starts.items():
        elements.add(shape, data[np.array(first)[:, None] + np.arange(width)])
    return np.concatenate(list(starts.values())).argsort().argsort()


def _cell_array(name: str, array: Array, order: NDArray) -> NDArray:
    if len(array) != len(order):
        raise ValueError(f"its array {name!r} has {len(array)} rows for {len(order)} cells")
    return columns(load(array))[order]


def _add_tags(elements: Elements, patch: Patch, body: Patch) -> None:
    """Tags on cells of the body become a cell array too. Other tagged elements are added."""
    if patch.shape == body.shape != "mixed":
        corners = SHAPES[body.shape].corners
        members = find_rows(elements.blocks[0].nodes[:, :corners], load(patch.nodes)[:, :corners])
        order = np.arange(len(members))
        if (new := members < 0).any():
            members[new] = elements.add(patch.shape, load(patch.nodes)[new])
    else:
        order = _add(elements, patch)
        members = np.arange(elements.count - len(order), elements.count)
    elements.pad_cell_data()
    for name, array in patch.arrays.items():
        values = _cell_array(name, array, order)
        elements.sets += labelled_sets(name, values, members)
        if patch.dim == body.dim:
            elements.cell_data[name] = np.full((elements.count, *values.shape[1:]), np.nan)
            elements.cell_data[name][members] = values
