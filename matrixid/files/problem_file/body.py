"""The [mesh] table: a file or a built-in shape."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from matrixid import meshing
from matrixid.errors import InputError
from matrixid.files import meshes
from matrixid.files.inputs import Inputs
from matrixid.files.problem_file.data import Entry
from matrixid.files.problem_file.document import Section
from matrixid.files.readings.pixels import Pixels
from matrixid.meshing import unbounded
from matrixid.meshing.domain import Domain
from matrixid.meshing.shapes import SIDES
from matrixid.meshing.survey import Survey, survey_of
from matrixid.parallel import on_root
from matrixid.problem import Parameter, Readings
from matrixid.problem.boundary import BOUNDARY_VALUES
from matrixid.problem.expressions import AXES, parse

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


def build_shape(
    document: Section,
    entries: Sequence[Entry],
    parameters: Mapping[str, Parameter | float],
    comm: MPI.Comm,
    resolve: bool,
) -> Domain:
    """The shape, graded to the survey of rank 0's entries. Collective."""
    mesh = document.table("mesh")
    dim, size, cells = shape_dimension(mesh), mesh.get("size"), mesh.get("cells")
    survey = _survey(document, entries, parameters) if cells is None else Survey()
    survey = survey if resolve else replace(survey, inside=(), on_boundary=())
    with mesh.blame():
        if "unbounded" in mesh:
            options = {key: mesh[key] for key in ("size", "reach") if key in mesh}
            return unbounded.unbounded(mesh["unbounded"], comm, survey, **options)
        if "polygon" in mesh:
            return meshing.polygon(mesh["polygon"], comm, size=size, survey=survey)
        if "disc" in mesh:
            disc = mesh.table("disc")
            if "centre" in disc and "center" in disc:
                raise InputError("disc has both centre and center. Give one.")
            centre = disc.get("centre", disc.get("center", [0, 0]))
            return meshing.disc(centre, disc["radius"], comm, size=size, survey=survey)
        if cells is not None:
            cells = [int(n) for n in (cells if isinstance(cells, list) else [cells] * dim)]
        return meshing.box(mesh["box"], comm, cells=cells, size=size, survey=survey)


def _survey(
    document: Section, entries: Sequence[Entry], parameters: Mapping[str, Parameter | float]
) -> Survey:
    mesh, equation = document.table("mesh"), document.table("equation")
    dim, experiments = shape_dimension(mesh), document.tables("experiment")
    transient, sides = "storage" in equation, _sides(mesh, dim)
    tests = {name: f"{AXES[axis]} == {level}" for name, (axis, level) in sides.items()}
    conditions = [
        (tests.get(str(where := each.get("where")), where), [*map(each.get, BOUNDARY_VALUES)])
        for section in (document, *experiments)
        for each in section.tables("boundary")
    ]
    # A steady image has never shaped the mesh, and checkpoints hold on to that.
    readings = [each.readings for each in entries if transient or not each.is_image]
    readings = [_film(each, dim, sides) if isinstance(each, Pixels) else each for each in readings]
    inside = [each.get(key) for each in experiments for key in ("source", "initial")]
    survey = survey_of(
        dim,
        [well for entry in entries for well in entry.wells],
        [each for each in readings if isinstance(each, Readings)],
        [*inside, *equation.values.values()],
        conditions,
        parameters,
    )
    wanted = [*map(document.table("coefficient").get, ("kind", "per")), "penalty" in document]
    return replace(survey, transient=transient, scalar=wanted == ["isotropic", "domain", False])


def _sides(mesh: Section, dim: int) -> dict[str, tuple[int, float]]:
    """The flat sides that a shape names, each with the axis across it and its level."""
    if mesh.get("unbounded") == "half-space":
        return {"top": (2, 0.0)}
    return {
        name: (axis, level)
        for axis, ends in enumerate(zip(*mesh.get("box", ()), strict=False))
        for name, level in zip(SIDES[dim][axis], sorted(ends), strict=True)
    }


def _film(pixels: Pixels, dim: int, sides: Mapping[str, tuple[int, float]]) -> Readings | None:
    """One frame at the last time. A face that is no side is refused once there is a mesh."""
    points = pixels.points
    if dim == 3:
        shown = [place for name, place in sides.items() if _shows(pixels, name, *place)]
        if not shown:
            return None
        points = np.insert(points, *shown[0], axis=1)
    return Readings(points, pixels.values[-1], times=np.max(pixels.times))  # type: ignore[arg-type]


def _shows(pixels: Pixels, name: str, axis: int, level: float) -> bool:
    x = np.insert(pixels.points, axis, level, axis=1)
    with suppress(InputError):
        box = np.array([x.min(axis=0), x.max(axis=0)])
        return pixels.face == name or bool(parse(str(pixels.face)).at(x.T, box).all())
    return False
