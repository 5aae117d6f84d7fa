"""Meshes for bodies without an edge. Every function is collective."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

from matrixid.errors import InputError, suggest
from matrixid.meshing.distribution import distribute, entity_nodes
from matrixid.meshing.domain import Domain
from matrixid.meshing.shapes import check_length
from matrixid.meshing.survey import Survey, survey_of
from matrixid.parallel import agreed
from matrixid.problem import Boundary, Experiment, Group, Parameter, Readings
from matrixid.problem.binding import as_parameters
from matrixid.problem.boundary import BOUNDARY_VALUES
from matrixid.problem.checks import several
from matrixid.problem.problem import DIMENSIONS

#: In survey sizes: the default reach, and the range that is allowed.
REACH, LEAST_REACH, MOST_REACH = 1e4, 2, 1e7


def unbounded_mesh(
    kind: str,
    experiments: Sequence[Experiment],
    *,
    boundary: Sequence[Boundary] = (),
    parameters: Mapping[str, Parameter | float] | None = None,
    size: float | None = None,
    reach: float = REACH,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A mesh around the experiments' wells, sensors and sources, for `Problem(unbounded=kind)`.

    Args:
        kind: "plane", "half-space" (z ≤ 0) or "space".
        boundary: The problem's, and `parameters` too, so that narrow sources are resolved.
        size: The longest edge within the survey, which is the box around the wells and sensors.
        reach: How far the mesh extends at least, as a multiple of the survey's size.
    """
    dim, experiments = dimension(kind), several("experiments", experiments, Experiment)
    readings = [each.readings for each in experiments if isinstance(each.readings, Readings)]
    readings = [r for each in readings for r in (comm.allgather(each) if each.spread else [each])]
    conditions = [*several("boundary", boundary, Boundary)]
    conditions += [each for experiment in experiments for each in experiment.boundary]
    survey = survey_of(
        dim,
        [well for each in experiments for well in each.wells],
        readings,
        [value for each in experiments for value in (each.source, each.initial)],
        [(each.where, [getattr(each, key) for key in BOUNDARY_VALUES]) for each in conditions],
        as_parameters(parameters or {}),
    )
    return unbounded(kind, comm, survey, size=size, reach=reach).mesh


def dimension(kind: str) -> int:
    if not isinstance(kind, str) or kind not in DIMENSIONS:
        raise InputError(f"unbounded cannot be {kind!r}. {suggest(str(kind), DIMENSIONS)}")
    return DIMENSIONS[kind]


def unbounded(
    kind: str,
    comm: MPI.Comm,
    survey: Survey,
    *,
    size: float | None = None,
    reach: float = REACH,
) -> Domain:
    """The body around rank 0's survey. A half-space has the group `top`."""
    half = dimension(kind) == 3 and kind == "half-space"
    if size is not None:
        check_length("size", size)
    if not (isinstance(reach, Real) and LEAST_REACH <= reach <= MOST_REACH):
        raise InputError(
            f"reach is {reach!r}. Give a multiple of the survey's size, from {LEAST_REACH} to "
            f"{MOST_REACH:,.0f}."
        )
    whole = None
    with agreed(comm):
        if comm.rank == 0:
            from matrixid.meshing.far_field import far_field  # SciPy is slow to import

            whole = far_field(survey, half, size, reach)
    domain = distribute(whole, comm)
    if not half:
        return domain
    on_top = (domain.mesh.geometry.x[entity_nodes(domain.mesh, 2), 2] == 0).all(axis=1)
    return replace(domain, groups=[Group("top", 2, np.flatnonzero(on_top).astype(np.int32))])
