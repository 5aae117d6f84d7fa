"""Readings simulated for a known Q."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.fields import as_tensors
from matrixid.fem.grid import Grid, place
from matrixid.fem.locate import Locator
from matrixid.forward.observation.observations import Observations
from matrixid.forward.observation.reconstruction import take_boundary_values
from matrixid.forward.observation.survey import Survey, readings_of
from matrixid.forward.refinement import Refinement
from matrixid.forward.simulation import discretise, single_use
from matrixid.linalg import random, tensors
from matrixid.parallel import agreed, total
from matrixid.problem import Coefficient, Data, Problem, Readings, Tensor

#: Above this, PETSc's 32-bit indices overflow.
_MOST_CELLS = 200_000_000


def simulate(
    problem: Problem,
    *coefficients: Tensor,
    noise: float | str | None = None,
    seed: int = 0,
    refine: int = 0,
) -> Problem:
    """The problem with readings simulated at its reading points, or else at its vertices.

    Parameters have their guesses as values. The noise is Gaussian,
    and the same on any number of ranks. `refine` halves the mesh's edges
    that many times for the solve. Several coefficients give their mean, with their spread and the
    noise as sigma. Collective.
    """
    level, grid = Data(noise=noise or None), Grid(problem.mesh)
    given = [_planned(grid, each.readings) for each in problem.experiments]
    if problem.transient and any(each.times is None for each in given):
        raise InputError(
            "A transient simulation needs the places and times to read at. "
            "Give a table with the columns x, y and t under [data]."
        )
    solved = replace(problem, coefficient=Coefficient(), data=Data())
    if refine:
        _check_size(grid, refine)
        refinement = Refinement(Locator(grid), refine)
        solved, coefficients = (
            refinement.problem(solved),
            tuple(map(refinement.tensor, coefficients)),
        )
    model: Any = discretise(solved)
    if not problem.transient and total(grid.comm, np.isnan(model.values).sum()):
        if any(each.readings is None for each in problem.experiments):
            raise InputError('A boundary has value = "data", but no readings. Give its value.')
        take_boundary_values(Observations(model, list(given)))
    everywhere = [replace(each, values=np.zeros_like(each.values), baseline=None) for each in given]
    observations = Observations(model, list(everywhere))
    simulation, forecasts = None, []
    for coefficient in coefficients:
        model.set(tensors.to_coordinates(_positive(model.grid, coefficient), model.frame))
        simulation = simulation or single_use(observations)
        forecasts.append(simulation.predict())
    values = np.mean(forecasts, axis=0)
    squares, count = total(grid.comm, [values @ values, len(values)])
    sigma = np.nan_to_num(level.deviation(np.sqrt(squares / max(count, 1))))
    spread = None
    if len(forecasts) > 1:  # A reading on a fixed boundary has none, but sigma must be positive.
        least = 1e-12 * np.sqrt(squares / max(count, 1)) + 1e-300
        spread, sigma = np.hypot(np.std(forecasts, axis=0, ddof=1), sigma).clip(least), 0.0

    experiments = []
    for k, (experiment, survey) in enumerate(
        zip(problem.experiments, observations.surveys, strict=True)
    ):
        keys = grid.vertex_keys if experiment.readings is None else survey.row
        noisy = values[observations.parts[k]] + sigma * random.normal(random.mix(k, keys), seed)
        readings = _taken(survey, given[k], noisy)
        if spread is not None:
            readings = replace(readings, sigma=spread[observations.parts[k]])
        experiments.append(replace(experiment, readings=readings))
    return replace(problem, experiments=experiments)


def _planned(grid: Grid, readings: Any) -> Readings:
    if readings is None:
        points = grid.x[: grid.vertices.owned]
        return Readings(points, np.zeros(len(points)), spread=True)
    return readings if isinstance(readings, Readings) else readings_of(grid, readings, "Readings")


def _taken(survey: Survey, planned: Readings, values: NDArray) -> Readings:
    reference = None if planned.reference is None else survey.reference
    times = None if planned.times is None else survey.time
    return Readings(survey.points, values, times=times, reference=reference, spread=True)


def _positive(grid: Grid, coefficient: Tensor) -> NDArray:
    Q = as_tensors(grid, coefficient, "The coefficient")
    smallest = tensors.eigen(Q)[0][:, 0]
    with agreed(grid.comm):
        if (smallest <= 0).any():
            raise InputError(
                f"The coefficient has the eigenvalue {smallest.min():.4g} at "
                f"{place(grid.centres[smallest.argmin()])}. Give a positive definite one."
            )
    return Q


def _check_size(grid: Grid, refine: int) -> None:
    cells = grid.cells.map.size_global * 2.0 ** (grid.dim * min(refine, 99))
    if refine < 0 or cells > _MOST_CELLS:
        raise InputError(f"refine is {refine}, which makes {cells:.3g} cells. Give 0, 1 or 2.")
