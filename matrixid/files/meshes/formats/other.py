"""Formats that meshio reads in full."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from matrixid.files.meshes.elements import Elements, ElementSet, shape_name


def read(path: Path) -> Elements:
    printed = io.StringIO()
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            mesh = meshio.read(path)
    except SystemExit:
        raise ValueError(printed.getvalue().partition("Error:")[0] or "no mesh found") from None
    elements = Elements(mesh.points, point_data=dict(mesh.point_data))
    for block in mesh.cells:
        elements.add(shape_name(block.type), block.data)
    for name, parts in mesh.cell_data.items():
        like = next(part for part in parts if part is not None)
        filled = [
            np.full((len(block), *like.shape[1:]), np.nan) if part is None else part
            for block, part in zip(mesh.cells, parts, strict=False)
        ]
        elements.cell_data[name] = np.concatenate(filled)
    if path.suffix.lower() == ".med":
        _add_families(elements, mesh)
    return elements


def _add_families(elements: Elements, mesh: meshio.Mesh) -> None:
    """MED gives each element and node a family, and each family a list of groups."""
    cells = elements.cell_data.pop("cell_tags", np.empty(0))
    nodes = elements.point_data.pop("point_tags", np.empty(0))
    for families, tags in ((mesh.cell_tags, cells), (mesh.point_tags, nodes)):
        for name in dict.fromkeys(name for names in families.values() for name in names):
            numbers = [number for number, names in families.items() if name in names]
            members = np.flatnonzero(np.isin(tags, numbers))
            members = elements.add("vertex", members) if tags is nodes else members
            elements.sets.append(ElementSet(name, members))
    elements.pad_cell_data()
