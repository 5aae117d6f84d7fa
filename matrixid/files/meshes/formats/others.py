"""Every other format that meshio reads: Nastran, TetGen, DOLFIN's XML, Netgen, SU2 and more."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from inspect import getmodule
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import meshio
import numpy as np
from meshio._helpers import reader_map  # `meshio.read` ends the process on an error

from matrixid.errors import Caution, InputError
from matrixid.files.meshes.elements import Elements, ElementSet, decode, left_out
from matrixid.files.meshes.formats import SUFFIXES

ENDINGS = {
    ending: names[0]
    for ending, names in meshio.extension_to_filetypes.items()
    if ending not in SUFFIXES and names[0] in reader_map.keys() - {"wkt"}  # which can hang
}


def read(path: Path) -> Elements:
    kind = next((name for end, name in ENDINGS.items() if path.name.lower().endswith(end)), None)
    if kind is None:
        raise InputError(
            f"The ending {path.suffix!r} is not that of a known mesh format. "
            f"Export the mesh as one of {', '.join([*SUFFIXES, *ENDINGS])}."
        )
    special = {"nastran": _nastran, "dolfin-xml": _dolfin, "tetgen": _tetgen}
    return special[kind](path) if kind in special else load(kind, path)


def load(kind: str, path: Path) -> Elements:
    """What meshio reads, with its warnings."""
    with redirect_stderr(io.StringIO()) as printed, _stopping_at_the_end(reader_map[kind]):
        elements = _elements(reader_map[kind](str(path)))
    text = " ".join(re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue()).split())
    said = dict.fromkeys(each.strip() for each in text.split("Warning:")[1:])
    elements.notes += [Caution(f"meshio, which read the mesh, warns: {each}") for each in said]
    return elements


def _elements(mesh: meshio.Mesh) -> Elements:
    elements = Elements(mesh.points, point_data=mesh.point_data)
    for block in mesh.cells:
        elements.add(block.type.rstrip("0123456789"), block.data)
    elements.cell_data = {key: np.concatenate(a) for key, a in mesh.cell_data.items() if len(a)}
    for name, parts in mesh.cell_sets.items():  # FLAC3D's, which count through all blocks
        elements.sets.append(ElementSet(name, np.concatenate(parts).astype(int)))
        elements.zonings = [list(mesh.cell_sets)]
    elements.notes += left_out("names", mesh.field_data)
    for name, nodes in mesh.point_sets.items():
        elements.sets.append(ElementSet(name, elements.add("vertex", nodes)))
    elements.pad_cell_data()
    return elements


def _nastran(path: Path) -> Elements:
    text = decode(path.read_bytes())
    # meshio passes over these, and would give another body.
    if card := re.search(r"(?m)^(INCLUDE|GRDSET|C(TRIA|QUAD|TETRA|PYRA|PENTA|HEXA)\w* *\*)", text):
        raise NotImplementedError(f"it has {card[0]} cards")
    with TemporaryDirectory() as folder:
        start = "" if "BEGIN BULK" in text else "BEGIN BULK\n"  # gmsh writes none
        (copy := Path(folder, "m.bdf")).write_text(start + text, "utf-8")
        elements = load("nastran", copy)
    if np.any(elements.point_data.pop("nastran:ref", 0)):
        raise NotImplementedError("its GRID points are in local coordinate systems")
    return elements


def _dolfin(path: Path) -> Elements:
    """meshio takes each NAME_*.xml beside NAME.xml for a cell array, and fails on any other."""
    dim = 3 if b"tetrahedron" in path.read_bytes() else 2
    beside = sorted(f for f in path.parent.glob("*.xml") if f.name.startswith(f"{path.stem}_"))
    of_cells = rb'<mesh_function[^>]*dim="%d"' % dim
    arrays = [file for file in beside if re.search(of_cells, file.read_bytes())]
    with TemporaryDirectory() as folder:
        for file in [path, *arrays]:
            copyfile(file, Path(folder, "m" + file.name.removeprefix(path.stem)))
        elements = load("dolfin-xml", Path(folder, "m" + path.suffix))
    elements.companions = arrays
    elements.notes += left_out("files beside it", [f.name for f in beside if f not in arrays])
    return elements


def _tetgen(path: Path) -> Elements:
    node, ele, face = (path.with_suffix(ending) for ending in (".node", ".ele", ".face"))
    if not (other := ele if path == node else node).is_file():
        raise InputError(f"Its other half {other} is missing. Keep the two files together.")
    elements = load("tetgen", path)
    elements.companions = [other]
    elements.notes += left_out("files beside it", [face.name] * face.exists())
    return elements


class _File(io.FileIO):
    """A file that fails when it is read again and again at its end."""

    patience = 1000

    def readinto(self, buffer: Any) -> int | None:
        self.patience -= not (size := super().readinto(buffer))
        if not self.patience:
            raise EOFError("it ends too early")
        return size


@contextmanager
def _stopping_at_the_end(reader: Any) -> Iterator[None]:
    """Several of meshio's readers wait for ever for a line that a truncated file lacks."""

    def opened(path: Any, mode: str = "r") -> Any:
        file = io.BufferedReader(_File(path))
        return file if "b" in mode else io.TextIOWrapper(file, "utf-8-sig", "replace")

    with (
        patch.object(getmodule(reader), "open", opened, create=True),
        patch.object(meshio._files, "open", opened, create=True),
    ):
        yield
