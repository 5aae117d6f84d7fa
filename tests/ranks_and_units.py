"""A script: identify a set of problems in the given units, and save Q in a fixed order.

python ranks_and_units.py FILE [NAME ...]
"""

import sys
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from synthetic import box, cell_values, fibres

import matrixid
from matrixid import (
    Boundary,
    Coefficient,
    Data,
    Experiment,
    Penalty,
    Problem,
    Readings,
    Solver,
    Well,
)
from matrixid.fem.grid import Grid


def problems(length=1.0, origin=(0, 0, 0), size=1.0, unit=1.0):
    """The same physics with lengths, Q and u in other units, by name."""
    origin = np.array(origin, dtype=float)

    def scaled(function, factor):
        return lambda x: factor * function((x - origin[:, None]) / length)

    def body(dim, cells, **options):
        made = box(dim, cells, **options)
        made.geometry.x[:, :dim] = origin[:dim] + length * made.geometry.x[:, :dim]
        return made

    def fields(dim):
        shapes = [lambda x: x[0], lambda x: x[1] + x[2] * x[0], lambda x: x[0] * x[1] - x[2]]
        cooled = Boundary(transfer=5 * size / length, ambient=0.2 * unit)
        return [Experiment(boundary=[Boundary(value=scaled(each, unit))]) for each in shapes] + [
            Experiment(source=8 * size * unit / length**2, boundary=[cooled]),
            Experiment(source=scaled(lambda x: 20 * (x[0] - 0.5), size * unit / length**2)),
        ]

    def wells():
        # Sensors on vertices and on edges, wherever a partition may cut.
        lattice = (
            np.array([[i, j + (i % 4) / 4] for i in range(1, 12, 2) for j in range(1, 11, 3)]) / 12
        )
        readings = Readings(origin[:2] + length * lattice, np.zeros(len(lattice)))
        places = origin[:2] + length * np.array([[2, 3], [6, 6], [10, 3], [4, 9]]) / 12
        held = [Boundary(value=0.0)]
        return [
            Experiment(wells=[Well(at, size * unit)], boundary=held, readings=readings)
            for at in places
        ]

    def measured(body, experiments, noise, **settings):
        truth = scaled(fibres(body.topology.dim), size)
        return replace(
            matrixid.simulate(Problem(body, experiments), truth, noise=noise, refine=1), **settings
        )

    stated = Data(noise="1%")
    yield "fields", measured(body(2, 12), fields(2), "0.5%")
    yield "3D", measured(body(3, 3, ghost_mode=mesh.GhostMode.none), fields(3), "1%", data=stated)
    yield "sensors", measured(body(2, 12), wells(), "1%", data=stated)
    places = origin[:2] + length * np.array([[0.13, 0.9], [0.8, 0.27]])
    cores = Coefficient(measured=matrixid.Measured(places, size * np.array([2.0, 1.5]), 0.05))
    layered = Penalty(length=[0.6 * length, 0.3 * length])
    yield (
        "matern",
        measured(body(2, 12), wells(), "1%", data=stated, coefficient=cores, penalty=layered),
    )
    yield (
        "tv",
        measured(
            body(2, 6), fields(2), "1%", data=stated, penalty=Penalty(kind="tv", scale="linear")
        ),
    )
    bounded = Coefficient(bounds=(1.2 * size, 2.4 * size), prior=0.0)
    papers = Penalty(kind="l2", scale="linear", weight=0.01 * unit**2 / (size * length**2))
    convex = measured(body(2, 4), fields(2), None, coefficient=bounded, penalty=papers)
    yield "convex", convex
    yield "gradient", replace(convex, solver=Solver(method="relaxed-gradient", max_iterations=30))
    zoned = body(2, 12)
    cells = np.arange(len(zoned.geometry.dofmaps[0]), dtype=np.int32)
    strips = (3 * (mesh.compute_midpoints(zoned, 2, cells)[:, 0] - origin[0]) / length).astype(
        np.int32
    )
    zones, per_zone = mesh.meshtags(zoned, 2, cells, strips), Coefficient(per="zone")
    yield "zones", measured(zoned, wells(), "1%", data=stated, zones=zones, coefficient=per_zone)
    yield "two cells", measured(body(2, 1), fields(2), None, coefficient=Coefficient(per="domain"))


def answers(names=(), **units):
    found, size = {}, units.get("size", 1.0)
    for name, problem in problems(**units):
        if names and name not in names:
            continue
        result, comm = matrixid.identify(problem), problem.mesh.comm
        assert result.converged or name == "gradient", name
        order = np.concatenate(comm.allgather(Grid(problem.mesh).keys)).argsort()
        for key, function in {name: result.Q, f"{name} deviation": result.deviation}.items():
            found[key] = np.concatenate(comm.allgather(cell_values(function)))[order] / size
        found[f"{name} readings"] = np.array(comm.allreduce(int(result.fit.used.sum())))
    return found


if __name__ == "__main__":
    found = answers(sys.argv[2:])
    if MPI.COMM_WORLD.rank == 0:
        np.savez(sys.argv[1], **found)
