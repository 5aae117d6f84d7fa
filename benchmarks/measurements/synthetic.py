"""Problems of any size with a smooth tensor, and readings from a finer mesh with 1% noise."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

import matrixid
from benchmarks.plans import Plan
from matrixid import Boundary, Data, Experiment, Problem, Readings, Well
from matrixid.meshing import box

Field = float | Callable[[NDArray], NDArray]
NOISE = "1%"
#: Sensors keep this far from wells, whose singularity a uniform mesh cannot resolve.
_CLEARANCE = 0.1
_VALUES: dict[int, list[Field]] = {
    2: [
        lambda x: x[0],
        lambda x: x[1],
        lambda x: x[0] * x[1],
        lambda x: (x[0] ** 2 - x[1] ** 2) / 2,
    ],
    3: [
        *(lambda x, i=i: x[i] for i in range(3)),
        *(lambda x, i=i: x[i] * x[i - 1] for i in range(3)),
        *(lambda x, i=i: (x[i] ** 2 - x[i + 1] ** 2) / 2 for i in range(2)),
    ],
}
_SOURCES: dict[int, list[Field]] = {2: [4.0, lambda x: 12 * x[0]], 3: [6.0]}


def truth(x: NDArray, dim: int) -> NDArray:
    """Fibres that turn across the body, in a matrix that varies too. Shape (d, d, n)."""
    angle = 0.5 + 0.6 * x[0] + 0.5 * np.sin(2 * x[1])
    along = np.array([np.cos(angle), np.sin(angle), 0.5 * np.sin(x[0] + 2 * x[2])])[:dim]
    across = 1 + 0.3 * np.sin(2 * x[0] + x[2]) * np.cos(1.5 * x[1])
    return np.eye(dim)[..., None] * across + 2 * along[:, None] * along


def drives(dim: int, count: int) -> list[tuple[Field, Field]]:
    """Each experiment's source and boundary value: polynomials first, then plane waves."""
    waves = np.random.default_rng(0).uniform(-3, 3, (count, 4))
    return [
        *((0.0, value) for value in _VALUES[dim]),
        *((source, 0.0) for source in _SOURCES[dim]),
        *((0.0, lambda x, wave=wave: np.sin(wave[:3] @ x + wave[3])) for wave in waves),
    ][:count]


def unread(plan: Plan, side: int) -> Problem:
    """The plan's experiments, without readings, on a mesh with `side` segments on each side."""
    corners = [[-1] * plan.dim, [1] * plan.dim]
    mesh = box(corners, MPI.COMM_WORLD, cells=[side] * plan.dim).mesh
    if plan.sensors:
        tests = [Experiment(wells=[Well(at, 1.0)]) for at in _wells(plan)]
        return Problem(mesh, tests, boundary=[Boundary(value=0.0)], data=Data(noise=NOISE))
    driven = [
        Experiment(source=source, boundary=[Boundary(value=value)])
        for source, value in drives(plan.dim, plan.experiments)
    ]
    return Problem(mesh, driven, data=Data(noise=NOISE))


def simulated(plan: Plan) -> NDArray:
    """A row for each sensor or vertex: its coordinates, then each experiment's reading."""
    if plan.sensors:
        points = np.random.default_rng(2).uniform(-0.95, 0.95, (4 * plan.sensors, plan.dim))
        points = points[cdist(points, _wells(plan)).min(axis=1) > _CLEARANCE][: plan.sensors]
    else:
        axes = np.meshgrid(*[np.linspace(-1, 1, plan.side + 1)] * plan.dim)
        points = np.stack(axes, axis=-1).reshape(-1, plan.dim)
    blank = np.column_stack([points, np.zeros((len(points), plan.experiments))])
    fine = _read(unread(plan, ceil(plan.finer * plan.side)), blank)
    done = matrixid.simulate(fine, lambda x: truth(x, plan.dim), noise=NOISE)
    values = [each.readings.values for each in done.experiments]
    share = np.column_stack([done.experiments[0].readings.points, *values])
    return np.concatenate(MPI.COMM_WORLD.allgather(share))


def measured(plan: Plan, table: NDArray) -> Problem:
    return _read(unread(plan, plan.side), table)


def simulate(plan: dict, readings: str) -> dict:
    draft = Path(readings).with_suffix(".draft.npy")
    np.save(draft, simulated(Plan(**plan)))
    draft.replace(readings)
    return {}


def _wells(plan: Plan) -> NDArray:
    return np.random.default_rng(1).uniform(-0.8, 0.8, (plan.experiments, plan.dim))


def _read(problem: Problem, table: NDArray) -> Problem:
    """The problem with this rank's share of the table as its readings."""
    comm, dim = problem.mesh.comm, problem.mesh.geometry.dim
    share = np.array_split(table, comm.size)[comm.rank]
    points = np.array(share[:, :dim])
    experiments = [
        replace(each, readings=Readings(points, np.array(values), spread=True))
        for each, values in zip(problem.experiments, share[:, dim:].T, strict=True)
    ]
    return replace(problem, experiments=experiments)
