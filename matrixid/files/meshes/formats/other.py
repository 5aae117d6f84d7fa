"""Less common formats, which meshio reads."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from matrixid.files.meshes.elements import Elements

#: `meshio.read` would print a reader's error and end the process.
READERS = {".mesh": meshio.medit, ".bdf": meshio.nastran, ".nas": meshio.nastran}
LAST_WORDS = {meshio.medit: b"END", meshio.nastran: b"ENDDATA"}


def read(path: Path) -> Elements:
    reader = READERS[path.suffix.lower()]
    if LAST_WORDS[reader] not in path.read_bytes().upper():
        raise ValueError(f"it does not close with {LAST_WORDS[reader].decode()}")
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        mesh = reader.read(str(path))
    elements = Elements(mesh.points)
    for block in mesh.cells:
        elements.add(block.type.rstrip("0123456789"), block.data)
    elements.cell_data = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    return elements
