"""Meshes for bodies without an edge. Every function is collective."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.meshing.distribution import distribute, entity_nodes
from matrixid.meshing.domain import Domain
from matrixid.meshing.shapes import check_length
from matrixid.parallel import agreed
from matrixid.problem import Experiment, Group, Readings, Well
from matrixid.problem.problem import DIMENSIONS

#: In survey sizes: the default reach, and the range that is allowed.
REACH, LEAST_REACH, MOST_REACH = 1e4, 2, 1e7


def unbounded_mesh(
    kind: str,
    experiments: Sequence[Experiment],
    *,
    size: float | None = None,
    reach: float = REACH,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A mesh around the experiments' wells and sensors, for `Problem(..., unbounded=kind)`.

    Args:
        kind: "plane", "half-space" (z ≤ 0) or "space".
        size: The longest edge within the survey, which is the box around the wells and sensors.
        reach: How far the mesh extends at least, as a multiple of the survey's size.
    """
    dim = dimension(kind)
    if not isinstance(experiments, Sequence) or not all(
        isinstance(each, Experiment) for each in experiments
    ):
        raise InputError("unbounded_mesh needs the experiments. Give a list of Experiment.")
    sensors = [np.empty((0, dim))]
    for readings in (each.readings for each in experiments):
        if isinstance(readings, Readings):
            given = [each for each in (readings.points, readings.reference) if each is not None]
            own = _in_body(np.concatenate(given), kind, "A sensor")
            sensors += (comm.gather(own) or []) if readings.spread else [own]
    wells = [well for each in experiments for well in each.wells]
    return unbounded(kind, comm, wells, np.concatenate(sensors), size=size, reach=reach).mesh


def dimension(kind: str) -> int:
    if not isinstance(kind, str) or kind not in DIMENSIONS:
        raise InputError(f"unbounded cannot be {kind!r}. {suggest(str(kind), DIMENSIONS)}")
    return DIMENSIONS[kind]


def unbounded(
    kind: str,
    comm: MPI.Comm,
    wells: Sequence[Well],
    sensors: NDArray,
    *,
    size: float | None = None,
    reach: float = REACH,
) -> Domain:
    """The body around rank 0's wells and sensors. A half-space has the group `top`."""
    dim, half = dimension(kind), kind == "half-space"
    if size is not None:
        check_length("size", size)
    if not (isinstance(reach, Real) and LEAST_REACH <= reach <= MOST_REACH):
        raise InputError(
            f"reach is {reach!r}. Give a multiple of the survey's size, from {LEAST_REACH} to "
            f"{MOST_REACH:,.0f}."
        )
    whole = box = None
    with agreed(comm):
        if comm.rank == 0:
            from matrixid.meshing.far_field import Survey, far_field  # SciPy is slow to import

            places = [_in_body(np.array([well.at], float), kind, "A well") for well in wells]
            survey = Survey(
                np.concatenate([np.empty((0, dim)), *places]),
                np.array([getattr(well, "radius", None) or 0.0 for well in wells]),
                sensors[np.isfinite(sensors).all(axis=1)],
                np.empty((0, dim)),
                np.empty(0),
            )
            whole, box = far_field(survey, half, size, reach), survey.box
    domain = replace(distribute(whole, comm), survey=comm.bcast(box))
    if not half:
        return domain
    on_top = (domain.mesh.geometry.x[entity_nodes(domain.mesh, 2), 2] == 0).all(axis=1)
    return replace(domain, groups=[Group("top", 2, np.flatnonzero(on_top).astype(np.int32))])


def _in_body(points: NDArray, kind: str, what: str) -> NDArray:
    """The body's own coordinates of the points. Those off a plane are refused later."""
    dim = DIMENSIONS[kind]
    if points.shape[1] < dim:
        raise InputError(f"{what} has {points.shape[1]} coordinates, but a {kind} needs {dim}.")
    return points[:, :dim]
