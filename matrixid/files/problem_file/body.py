"""The [mesh] table: a file or a built-in shape."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid import meshing
from matrixid.errors import InputError
from matrixid.files import meshes
from matrixid.files.inputs import Inputs
from matrixid.files.problem_file.data import Entry
from matrixid.files.problem_file.document import Section
from matrixid.meshing import unbounded
from matrixid.meshing.domain import Domain
from matrixid.parallel import on_root
from matrixid.problem import Readings

#: Each kind of body, with the keys that may go with it.
_KINDS = {
    "file": ("zones", "axisymmetric"),
    "box": ("cells", "size", "axisymmetric"),
    "disc": ("size", "axisymmetric"),
    "polygon": ("size", "axisymmetric"),
    "unbounded": ("size", "reach"),
}


def body_kind(mesh: Section) -> str:
    given = [key for key in _KINDS if key in mesh]
    if len(given) != 1:
        raise InputError(
            f"{mesh.place()}: [mesh] has {' and '.join(given) or 'no body'}. "
            "Give exactly one of file, box, disc, polygon and unbounded."
        )
    for key in mesh.values:
        if key not in (given[0], *_KINDS[given[0]]):
            homes = " or ".join(kind for kind, keys in _KINDS.items() if key in keys)
            raise InputError(
                f"{mesh.place(key)}: {key} goes with {homes}, not with {given[0]}. Remove it."
            )
    return given[0]


def shape_dimension(mesh: Section) -> int:
    if "unbounded" in mesh:
        with mesh.blame("unbounded"):
            return unbounded.dimension(mesh["unbounded"])
    return len(mesh["box"][0]) if "box" in mesh else 2


def read_body(mesh: Section, inputs: Inputs, comm: MPI.Comm) -> Domain:
    """Collective."""
    with mesh.blame("file"):
        path = on_root(comm, lambda: inputs.use(inputs.locate(mesh["file"])[0]))
    domain = meshes.read_mesh(path, comm, zones=mesh.get("zones"))
    inputs.paths += domain.files
    return domain


def build_shape(mesh: Section, entries: Sequence[Entry], comm: MPI.Comm) -> Domain:
    """The shape, graded toward the wells and sensors of rank 0's entries. Collective."""
    dim, size, cells = shape_dimension(mesh), mesh.get("size"), mesh.get("cells")
    if "unbounded" in mesh:
        wells = [well for entry in entries for well in entry.wells]
        options = {key: mesh[key] for key in ("size", "reach") if key in mesh}
        with mesh.blame():
            sensors = _sensors(entries, dim)
            return unbounded.unbounded(mesh["unbounded"], comm, wells, sensors, **options)
    places = {}
    if cells is None:
        wells = np.reshape([well.at for entry in entries for well in entry.wells], (-1, dim))
        places = {"wells": wells, "points": _sensors(entries, dim)}
    with mesh.blame():
        if "polygon" in mesh:
            return meshing.polygon(mesh["polygon"], comm, size=size, **places)
        if "disc" in mesh:
            disc = mesh.table("disc")
            if "centre" in disc and "center" in disc:
                raise InputError("disc has both centre and center. Give one.")
            centre = disc.get("centre", disc.get("center", [0, 0]))
            return meshing.disc(centre, disc["radius"], comm, size=size, **places)
        if cells is not None:
            cells = [int(n) for n in (cells if isinstance(cells, list) else [cells] * dim)]
        return meshing.box(mesh["box"], comm, cells=cells, size=size, **places)


def _sensors(entries: Sequence[Entry], dim: int) -> NDArray:
    found = [np.empty((0, dim))]
    for entry in entries:
        if isinstance(readings := entry.readings, Readings) and not entry.is_image:
            for points in (readings.points, readings.reference):
                if points is not None and not np.array_equal(points, found[-1]):
                    found.append(points)
    return np.concatenate(found)
