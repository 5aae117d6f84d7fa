"""Small problems with known answers. Readings always come from a finer mesh."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

from matrixid import Boundary, Experiment, Problem, Readings, Well
from matrixid.fem.fields import as_tensors
from matrixid.fem.grid import Grid
from matrixid.forward.synthetic import simulate
from matrixid.inverse.diagnostics.review import prepare
from matrixid.inverse.formulation import formulate
from matrixid.parallel import total

UNIFORM = {2: [[2.0, 0.5], [0.5, 1.0]], 3: [[2.0, 0.5, 0.2], [0.5, 1.0, -0.3], [0.2, -0.3, 1.5]]}


def box(dim, cells, comm=MPI.COMM_WORLD, **options):
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    return create(comm, *[cells] * dim, **options)


def fibres(dim):
    """A smooth tensor whose long axis turns across the body."""

    def truth(x):
        angle = 0.4 + x[0] + 0.6 * np.sin(3 * x[1])
        along = np.array([np.cos(angle), np.sin(angle), 0.5 * x[2]])[:dim]
        return np.eye(dim)[..., None] * (1 + 0.4 * x[1]) + 1.5 * along[:, None] * along

    return truth


def driven(dim):
    """Enough experiments to determine a tensor, with its scale."""
    values = [lambda x, i=i: x[i] for i in range(dim)]
    values += [
        lambda x, i=i: (x[i] - 0.5) * (x[(i + 1) % dim] - 0.5) * 2 for i in range(2 * dim - 3)
    ]
    values += [lambda x, i=i: (x[i] - 0.5) ** 2 - (x[i + 1] - 0.5) ** 2 for i in range(dim - 1)]
    sources = [10.0, lambda x: 60 * (x[0] - 0.5)]
    return [Experiment(boundary=[Boundary(value=each)]) for each in values] + [
        Experiment(source=each, boundary=[Boundary(value=0.0)]) for each in sources
    ]


def pumped(dim, sensors=25, wells=5, apart=0.0):
    """Pumping tests that share scattered sensors, but for those too near the well."""
    points = np.random.default_rng(1).uniform(0.1, 0.9, (sensors + wells, dim))
    experiments = []
    for at in points[:wells]:
        read = points[wells:][np.linalg.norm(points[wells:] - at, axis=1) > apart]
        readings, held = Readings(read, np.zeros(len(read))), [Boundary(value=0.0)]
        experiments.append(Experiment(wells=[Well(at, 1.0)], boundary=held, readings=readings))
    return experiments


def measured(body, experiments, truth, noise=None, seed=0, **settings):
    problem = simulate(Problem(body, experiments), truth, noise=noise, seed=seed, refine=1)
    return replace(problem, **settings)


def with_readings(problem, change):
    """The problem with `change(k, readings)` as each experiment's readings."""
    changed = [
        replace(e, readings=change(k, e.readings)) for k, e in enumerate(problem.experiments)
    ]
    return replace(problem, experiments=changed)


def cell_values(function):
    body = function.function_space.mesh
    owned = body.topology.index_map(body.topology.dim).size_local
    return function.x.array.reshape(-1, *function.ufl_shape)[:owned]


def error(Q, truth):
    """The relative L2 distance of a DG0 tensor from a truth."""
    grid = Grid(Q.function_space.mesh)
    truth = as_tensors(grid, truth, "truth")
    squares = [
        grid.volumes @ (each**2).sum(axis=(1, 2)) for each in (cell_values(Q) - truth, truth)
    ]
    distance, size = total(grid.comm, squares)
    return np.sqrt(distance / size)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def objective_of(problem):
    """The problem's objective, at its start."""
    simulation = prepare(problem)
    return formulate(simulation, simulation.observations.usable).objective
