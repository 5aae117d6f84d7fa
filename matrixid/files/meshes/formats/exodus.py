"""Exodus II: blocks, side sets and node sets become groups. Arrays are those of the last time."""

from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray

from matrixid.files.meshes.elements import Elements, ElementSet, decode, left_out

#: By the first three letters of the element type.
SHAPES = {
    **dict.fromkeys(["SPH", "CIR"], "vertex"),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG"], "line"),
    **dict.fromkeys(["QUA", "SHE"], "quad"),
    **{"TRI": "triangle", "TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron"},
}
SIDES: dict[str, list] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (0, 4, 3), (0, 3, 2, 1)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [
        *[(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3)],
        *[(0, 3, 2, 1), (4, 5, 6, 7)],
    ],
}


def read(path: Path) -> Elements:
    # From memory: on disk, netCDF reads zeros past the end of a truncated file.
    with netCDF4.Dataset("mesh", memory=path.read_bytes()) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        return _read(file.variables)


def _read(data: dict) -> Elements:
    axes = [data[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in data] or data["coord"][:]
    elements = Elements(np.column_stack(list(axes)))
    sides, blocks = [], []
    for k, name, number in _sets(data, "eb", "connect", "block"):
        kind, nodes = data[f"connect{k}"].elem_type.upper(), data[f"connect{k}"][:] - 1
        shape = "triangle" if kind[:3] == "SHE" and nodes.shape[1] == 3 else SHAPES.get(kind[:3])
        elements.sets.append(ElementSet(name, elements.add(shape or kind, nodes), number))
        # A shell's first two sides are its faces, and triangles in space count as shells.
        shell = "SHELL" in kind or (shape == "triangle" and elements.points.shape[1] == 3)
        faces = [tuple(range(3 if shape == "triangle" else 4))] * 2 * shell
        sides.append([*faces, *SIDES.get(shape or kind, [])])
        blocks.append((k, len(nodes)))

    elements.zonings = [[each.name for each in elements.sets]]

    for v, name in enumerate(_names(data, "name_nod_var"), start=1):
        own = f"vals_nod_var{v}" in data  # older files keep all variables in one array
        if len(steps := data[f"vals_nod_var{v}" if own else "vals_nod_var"]):
            elements.point_data[name] = steps[-1] if own else steps[-1, v - 1]
    for v, name in enumerate(_names(data, "name_elem_var"), start=1):
        parts = [(data.get(f"vals_elem_var{v}eb{k}", ()), count) for k, count in blocks]
        elements.cell_data[name] = np.concatenate(
            [steps[-1] if len(steps) else np.full(count, np.nan) for steps, count in parts]
        )

    for k, name, number in _sets(data, "ss", "elem_ss", "side set"):
        added = elements.add_sides(data[f"elem_ss{k}"][:] - 1, data[f"side_ss{k}"][:] - 1, sides)
        elements.sets.append(ElementSet(name, added, number))
    for k, name, number in _sets(data, "ns", "node_ns", "node set"):
        added = elements.add("vertex", data[f"node_ns{k}"][:] - 1)
        elements.sets.append(ElementSet(name, added, number))
    for k, name, number in _sets(data, "els", "elem_els", "element set"):
        elements.sets.append(ElementSet(name, data[f"elem_els{k}"][:] - 1, number))
    for prefix, array, kind in (("es", "edge_es", "edge set"), ("fs", "face_fs", "face set")):
        elements.notes += left_out(f"{kind}s", (s[1] for s in _sets(data, prefix, array, kind)))
    elements.pad_cell_data()
    return elements


def _sets(data: dict, prefix: str, array: str, kind: str) -> Iterator[tuple[int, str, int]]:
    """The position in the file, the name and the number of each set that has members."""
    present = sorted(int(key[len(array) :]) for key in data if key.rstrip("0123456789") == array)
    names = _names(data, f"{prefix}_names")
    numbers: NDArray = data[f"{prefix}_prop1"][:] if f"{prefix}_prop1" in data else np.empty(0)
    for k in present:
        number = int(numbers[k - 1]) if k <= len(numbers) and numbers[k - 1] >= 0 else k
        yield k, (names[k - 1] if k <= len(names) else "") or f"{kind} {number}", number


def _names(data: dict, key: str) -> list[str]:
    rows = data[key][:] if key in data else []
    return [decode(row.tobytes().partition(b"\0")[0]).strip() for row in rows]
