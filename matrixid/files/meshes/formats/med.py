"""Salome's MED files: the mesh with its groups of elements and of nodes."""

from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.meshes.elements import Elements, ElementSet, decode, left_out
from matrixid.meshing.limits import check_bytes

TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "pyramid": "PY5 P13",
    "wedge": "PE6 P15 P18",
    "hexahedron": "HE8 H20 H27",
}
SHAPE_OF = {name: shape for shape, names in TYPES.items() for name in names.split()}
WHOLE = "MED_NO_PROFILE_INTERNAL"


def read(path: Path) -> Elements:
    with h5py.File(path, "r", locking=False) as file:
        if len(names := list(file["ENS_MAA"])) != 1:
            raise InputError(f"It holds {len(names)} meshes. Export one mesh to its own file.")
        mesh = file["ENS_MAA"][names[0]]
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        elements = Elements(_rows(step["NOE/COO"]))
        families = []
        for kind, block in step["MAI"].items():
            added = elements.add(
                SHAPE_OF.get(kind, kind),
                _rows(block["NOD"]) - 1 if kind in SHAPE_OF else np.empty(0),
            )
            families.append(block["FAM"][:] if "FAM" in block else np.zeros(len(added)))
        _add_fields(elements, file.get("CHA", {}), list(step["MAI"]), [len(f) for f in families])

        # Each element and node has a family, and each family lists its groups.
        listed = mesh.get("FAS") or file.get(f"FAS/{names[0]}", {})
        for name, numbers in _groups(listed.get("ELEME", {})).items():
            members = np.flatnonzero(np.isin(np.concatenate(families), numbers))
            elements.sets.append(ElementSet(name, members))
        for name, numbers in _groups(listed.get("NOEUD", {})).items():
            nodes = np.flatnonzero(np.isin(step["NOE"].get("FAM", []), numbers))
            elements.sets.append(ElementSet(name, elements.add("vertex", nodes)))
    elements.pad_cell_data()
    return elements


def _rows(dataset: h5py.Dataset, count: int | None = None) -> NDArray:
    """MED stores a table column by column."""
    check_bytes(8.0 * dataset.size)
    return dataset[:].reshape(dataset.attrs["NBR"] if count is None else count, -1, order="F")


def _groups(families: h5py.Group) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for family in families.values():
        text = np.asarray(family["GRO/NOM"][:] if "GRO" in family else []).tobytes()
        for start in range(0, len(text), 80):
            name = decode(text[start : start + 80].partition(b"\0")[0]).strip()
            groups[name].append(family.attrs["NUM"])
    return groups


def _add_fields(elements: Elements, fields: h5py.Group, kinds: list[str], sizes: list[int]) -> None:
    """Add the last time of each field that has one row for every node, or cell of a type."""
    skipped = []
    for name, times in fields.items():
        for support, data in times[max(times)].items() if len(times) else ():
            if WHOLE not in data or data[WHOLE].attrs.get("NGA", 1) != 1:
                skipped.append(name)
                continue
            values = _rows(data[WHOLE]["CO"], data[WHOLE].attrs["NBR"])
            values = values[:, 0] if values.shape[1] == 1 else values
            if support == "NOE":
                elements.point_data[name] = values
            elif support.startswith("MAI."):
                start = sum(sizes[: kinds.index(support.removeprefix("MAI."))])
                empty = np.full((elements.count, *values.shape[1:]), np.nan)
                elements.cell_data.setdefault(name, empty)[start : start + len(values)] = values
    elements.notes += left_out("partial or Gauss-point fields", skipped)
