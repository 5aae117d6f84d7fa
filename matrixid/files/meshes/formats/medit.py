"""Medit's text format, as FreeFEM and MMG write it: keywords, each with a count and its rows."""

import re
from pathlib import Path

import numpy as np

from matrixid.errors import Caution
from matrixid.files.meshes.elements import Elements, decode, left_out

#: By the keyword's first letters. P2, Q2 and the like may follow it.
SHAPES = {
    **{"Edge": "line", "Tria": "triangle", "Quad": "quad", "Tetr": "tetra"},
    **{"Pris": "wedge", "Pent": "wedge", "Pyra": "pyramid", "Hexa": "hexahedron"},
}
WIDTHS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "wedge": 6, "pyramid": 5}


def read(path: Path) -> Elements:
    text = re.sub(r'#.*|".*"', "", decode(path.read_bytes()))
    _, *parts = re.split(r"\s([A-Za-z]\S*)", f" {text}")
    sections = list(zip(parts[::2], parts[1::2], strict=True))
    elements, labels, skipped, dim = Elements(np.empty((0, 3))), [np.empty(0, int)], [], 0
    for keyword, body in sections:
        if keyword == "Dimension":
            dim = int(body)
        elif keyword == "Vertices":
            reals = np.fromstring(body, sep=" ")
            elements.points = reals[1:].reshape(int(reals[0]), dim + 1)[:, :dim]
        elif keyword[:4] in SHAPES and re.fullmatch(r"[A-Z][a-z]+([PQ]\d)?", keyword):
            count, numbers = np.split(np.fromstring(body, np.int64, sep=" "), [1])
            shape = SHAPES[keyword[:4]]
            if count[0]:
                width = -1 if keyword[-1].isdigit() else WIDTHS.get(shape, 8) + 1
                rows = numbers.reshape(count[0], width)
                elements.add(shape, rows[:, :-1] - 1)
                labels.append(rows[:, -1])
        elif keyword not in ("MeshVersionFormatted", "End") and body.strip():
            skipped.append(keyword)
    elements.cell_data["ref"] = np.concatenate(labels)
    elements.notes += left_out("sections", skipped)
    if "End" not in parts[::2]:
        if not elements.blocks:
            raise ValueError("it ends before its cells")
        elements.notes.append(Caution("The mesh does not close with End. Check that it is whole."))
    return elements
