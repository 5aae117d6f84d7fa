"""The readers of mesh files, each imported only when it is needed.

A format has its own reader only where meshio misreads it, as tests/files/meshes/test_meshio.py
shows.
"""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from matrixid.errors import InputError
from matrixid.files.meshes.elements import Elements
from matrixid.meshing.limits import check_bytes


class Format(NamedTuple):
    """`signature` is found near the start of its files, and `others` use the same endings."""

    name: str
    endings: str
    signature: bytes
    others: str = ""


#: By the reader's module.
FORMATS = {
    "vtk": Format("VTK", ".vtu .vtk .pvtu .vti .vtr .vts .vtp", rb"(?i)# vtk|<VTKFile"),
    "gmsh": Format("gmsh", ".msh", rb"\$MeshFormat", ", such as Fluent's or gmsh 1"),
    "xdmf": Format("XDMF", ".xdmf .xmf", rb"<Xdmf"),
    "abaqus": Format("Abaqus", ".inp", rb"(?m)^\W*\*", ", such as AVS UCD"),
    "exodus": Format("Exodus", ".exo .e .ex2 .g .gen", rb"^CDF|^\x89HDF"),
    "med": Format("MED", ".med", rb"^\x89HDF"),
    "medit": Format("Medit", ".mesh", rb"MeshVersionFormatted", ", such as MFEM's"),
}
SUFFIXES = {suffix: module for module, each in FORMATS.items() for suffix in each.endings.split()}


def read_elements(path: Path) -> Elements:
    check_file(path)
    check_bytes(path.stat().st_size)
    reader = import_module(f"{__name__}.{SUFFIXES.get(path.suffix.lower(), 'others')}")
    with explaining(path):
        return reader.read(path)


def check_file(path: Path) -> None:
    if not path.is_file():
        cause = "It is not a file" if path.exists() else "There is no such file"
        raise InputError(f"{cause}. Check the mesh's path.")
    if not path.stat().st_size:
        raise InputError("The file is empty. Export the mesh again.")
    if not os.access(path, os.R_OK):
        raise InputError("Permission to read it is denied. Change its permissions.")


@contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Make an input error of whatever a parser raises: on a damaged file it can be anything."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(_explanation(path, error)) from error


def _explanation(path: Path, error: Exception) -> str:
    """Only a file of a known format, whose contents disagree with it, is called damaged."""
    detail = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
    detail = f"{detail} is missing" if isinstance(error, KeyError) else detail
    remedy = "Export the mesh again, as gmsh 4.1, VTU or XDMF."
    if known := FORMATS.get(SUFFIXES.get(path.suffix.lower(), "")):
        with path.open("rb") as file:
            if not re.search(known.signature, file.read(2**16)):
                return (
                    f"It is not a mesh in {known.name} format, but in another format"
                    f"{known.others}, which is not read under this ending. {remedy}"
                )
        if not isinstance(error, KeyError | NotImplementedError):
            return (
                f"It cannot be read as a mesh in {known.name} format ({detail}). "
                "The file is truncated or damaged. Export it again."
            )
    return (
        f"It cannot be read as a mesh ({detail}). It is incomplete, of another format, "
        f"or uses a part of its format that is not supported. {remedy}"
    )
