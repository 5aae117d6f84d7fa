"""One reader for each family of mesh files. Each is imported only when it is needed."""

import warnings
from importlib import import_module
from pathlib import Path

from matrixid.errors import InputError
from matrixid.files.meshes.elements import Elements
from matrixid.files.meshes.limits import check_bytes

#: Each reader's module, with the format's name and its files' endings.
READERS = {
    "vtk": ("VTK", ".vtu .vtk .pvtu .vti .vtr .vts .vtp"),
    "other": ("MED, Medit or Nastran", ".msh .xdmf .inp .exo .med .mesh .meshb .bdf .nas"),
}
SUFFIXES = {suffix: module for module, (_, ends) in READERS.items() for suffix in ends.split()}


def read_elements(path: Path) -> Elements:
    if not path.is_file():
        cause = "It is not a file" if path.exists() else "There is no such file"
        raise InputError(f"{cause}. Check the mesh's path.")
    if (module := SUFFIXES.get(path.suffix.lower())) is None:
        raise InputError(
            f"The ending {path.suffix!r} is not that of a known mesh format. "
            f"Export the mesh as one of {', '.join(SUFFIXES)}."
        )
    if not (size := path.stat().st_size):
        raise InputError("The file is empty. Export the mesh again.")
    check_bytes(size)
    reader = import_module(f"{__name__}.{module}")
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader.read(path)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError("Permission to read it is denied. Change its permissions.") from error
    except (Exception, SystemExit) as error:  # a parser can fail in any way on a damaged file
        raise damaged(READERS[module][0], error) from error


def damaged(kind: str, error: BaseException) -> InputError:
    detail = " ".join(str(error).split())[:160].rstrip(".") or type(error).__name__
    return InputError(
        f"It cannot be read as a mesh in {kind} format ({detail}). The file is truncated, damaged "
        "or of another format. Export it again."
    )
