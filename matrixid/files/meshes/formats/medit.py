"""Medit's text format, as FreeFEM and MMG write it. meshio reads it."""

import io
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
from meshio import medit

from matrixid.files.meshes.elements import Elements


def read(path: Path) -> Elements:
    if b"End" not in path.read_bytes():
        raise ValueError("it does not close with End")
    with redirect_stderr(io.StringIO()):
        mesh = medit.read(str(path))  # `meshio.read` would print an error and end the process
    elements = Elements(mesh.points)
    for block in mesh.cells:
        elements.add(block.type, block.data)
    if mesh.cells:
        elements.cell_data["ref"] = np.concatenate(mesh.cell_data["medit:ref"])
    return elements
