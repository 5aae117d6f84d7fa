"""One reader for each family of mesh files. Each is imported only when it is needed."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from matrixid.errors import InputError
from matrixid.files.meshes.elements import Elements
from matrixid.meshing.limits import check_bytes

#: Each reader's module, with the format's name and its files' endings.
READERS = {
    "vtk": ("VTK", ".vtu .vtk .pvtu .vti .vtr .vts .vtp"),
    "gmsh": ("gmsh", ".msh"),
    "xdmf": ("XDMF", ".xdmf .xmf"),
    "abaqus": ("Abaqus", ".inp"),
    "exodus": ("Exodus", ".exo .e .ex2 .g .gen"),
    "med": ("MED", ".med"),
    "medit": ("Medit", ".mesh"),
}
SUFFIXES = {suffix: module for module, (_, ends) in READERS.items() for suffix in ends.split()}


def read_elements(path: Path) -> Elements:
    check_file(path)
    check_bytes(path.stat().st_size)
    reader = import_module(f"{__name__}.{SUFFIXES[path.suffix.lower()]}")
    with explaining(path):
        return reader.read(path)


def check_file(path: Path) -> None:
    if not path.is_file():
        cause = "It is not a file" if path.exists() else "There is no such file"
        raise InputError(f"{cause}. Check the mesh's path.")
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"The ending {path.suffix!r} is not that of a known mesh format. "
            f"Export the mesh as one of {', '.join(SUFFIXES)}."
        )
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
        detail = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
        detail = f"{detail} is missing" if isinstance(error, KeyError) else detail
        raise InputError(
            f"It cannot be read as a mesh in {READERS[SUFFIXES[path.suffix.lower()]][0]} format "
            f"({detail}). The file is truncated, damaged or of another format. Export it again."
        ) from error
