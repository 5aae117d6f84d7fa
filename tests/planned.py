"""Problems to plan for, and the variance that sensors remove, by dense algebra."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh

import matrixid
from matrixid import Boundary, Coefficient, Data, Equation, Experiment, Problem, Readings, Well
from matrixid.inverse.diagnostics.review import prepare
from matrixid.inverse.formulation import formulate
from matrixid.inverse.priors.matern import Matern

PUMPS = [[0.27, 0.26], [0.74, 0.29], [0.3, 0.72], [0.71, 0.75]]
SENSORS = [[0.5, 0.13], [0.48, 0.51], [0.12, 0.47], [0.13, 0.12], [0.55, 0.35], [0.33, 0.45]]
TENSOR = np.array([[3.0, 1.0], [1.0, 1.5]])


def blank(points, times=None):
    if times is None:
        return Readings(points, np.full(len(points), np.nan))
    at = np.repeat(points, len(times), axis=0)
    return Readings(at, np.full(len(at), np.nan), times=np.tile(times, len(points)))


def square(cells=20, times=None, **settings):
    """Four pumping tests, planned but not yet read."""
    body = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    experiments = [
        Experiment(wells=[Well(at, 1.0)], readings=blank(SENSORS, times)) for at in PUMPS
    ]
    defaults = {
        "boundary": [Boundary(value=0.0)],
        "coefficient": Coefficient(kind="isotropic", prior=1.0),
        "data": Data(noise=0.002),
    }
    return Problem(body, experiments, **defaults | settings)


def in_line(points=((10, 0), (25, 0)), prior=None):
    """One pumping test in open ground, whose observation wells are in line with the pump."""
    test = Experiment(wells=[Well([0, 0], 1.0)], readings=blank(points, np.geomspace(0.05, 20, 30)))
    return Problem(
        matrixid.unbounded_mesh("plane", [test]),
        [test],
        equation=Equation(storage="S"),
        parameters={"S": matrixid.Parameter(1e-3)},
        unbounded="plane",
        coefficient=Coefficient(per="domain", prior=prior),
        data=Data(noise=0.001),
    )


def bump(x):
    return np.exp(np.sin(5 * x[0]) * np.cos(4 * x[1]) * 0.7)


def with_sensors(problem, points):
    """The problem with these sensors too, read at the times of each experiment's others."""

    def extended(old):
        new = blank(points, None if old.times is None else np.unique(old.times))
        times = None if old.times is None else np.append(old.times, new.times)
        values = np.append(old.values, np.ones(len(new.values)))
        return Readings(np.vstack([old.points, new.points]), values, times=times)

    experiments = [replace(e, readings=extended(e.readings)) for e in problem.experiments]
    return replace(problem, experiments=experiments)


def read(problem, truth, seed=0, refine=0):
    return matrixid.simulate(problem, truth, noise=problem.data.noise, seed=seed, refine=refine)


class Dense:
    """The posterior of a fit with a scalar Q for each cell, as a full matrix. For one rank."""

    def __init__(self, problem):
        simulation = prepare(problem)
        driver = formulate(simulation, simulation.observations.usable)
        driver.run()
        self.objective = objective = driver.objective
        units = np.eye(objective.x.size).reshape(-1, *objective.x.shape)
        prior = objective.prior
        if isinstance(prior, Matern):
            rows = [prior.to_cells(prior.from_cells(each)).ravel() for each in units]
            self.prior = np.array(rows) / objective.weight
        else:
            prior.linearise(objective.x, True)
            rows = [prior.curvature(each).ravel() for each in units]
            self.prior = np.linalg.inv(objective.weight * np.array(rows) / 2)
        self.volumes = objective.unknowns.volumes
        self._today = self._variances(problem)

    def left(self, problem, where=lambda x: 1.0):
        """The share of today's variance that is left with that problem's readings."""
        weights = self.volumes * where(self.objective.model.grid.centres.T)
        return self._variances(problem) @ weights / (self._today @ weights)

    def _variances(self, problem):
        objective, simulation = self.objective, prepare(problem)
        simulation.model.set(objective.model.q)
        simulation.predict()
        observations = simulation.observations
        errors = observations.joined("mesh_error") / objective.unknowns.typical
        weights = observations.usable / np.hypot(problem.data.noise, errors)
        rows = [objective.from_edges(simulation.jtvec(each)).ravel() for each in np.diag(weights)]
        rows = np.array(rows)
        gains = rows @ self.prior
        removed = gains * np.linalg.solve(np.eye(len(rows)) + gains @ rows.T, gains)
        return self.prior.diagonal() - removed.sum(axis=0)


def places(plan, kind="sensor"):
    return np.array([each.at for each in plan.proposals if each.kind == kind])
