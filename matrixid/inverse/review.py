"""What can be said of a problem without solving it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.fields import as_tensors
from matrixid.forward.model import Model
from matrixid.forward.observations import Observations
from matrixid.forward.reconstruction import check_boundary_readings
from matrixid.inverse import candour
from matrixid.inverse.records import ExperimentReview, Review
from matrixid.inverse.unknowns import find_zones
from matrixid.linalg import tensors
from matrixid.parallel import largest, total
from matrixid.problem import Penalty, Problem


def review(problem: Problem) -> Review:
    """Check a problem as an identification would, and say what was understood. Collective."""
    return describe(observe(problem))


def observe(problem: Problem) -> Observations:
    """The problem's model with its readings, or the error that prevents identification."""
    model = Model(problem, problem.coefficient.kind)
    readings: list[Any] = [each.readings for each in problem.experiments]
    for label, each in zip(model.labels, readings, strict=True):
        if each is None:
            raise InputError(f"{label} has no readings. Give it some, or remove it.")
    observations = Observations(model, readings)
    for k in np.flatnonzero(observations.sums(observations.usable) == 0):
        raise InputError(
            f"{model.labels[k]} has no readings that can be used: they are all missing, or in a "
            "pumped well. Give it some, or remove it."
        )
    check_boundary_readings(observations)
    given_prior(model)
    if candour.idle_experiments(model).all():
        raise InputError(
            "Nothing drives the flow, so u is constant and says nothing of Q. Give a source, "
            "a well, a flux, or boundary values that differ."
        )
    if largest(model.comm, abs(observations.value[observations.usable])) == 0:
        raise InputError("Every reading is 0. Check which column holds u.")
    if problem.data.extend and total(model.comm, observations.joined("differential").sum()):
        raise InputError("Difference readings cannot be extended to a field. Remove extend.")
    if problem.data.extend and problem.data.loss == "robust":
        raise InputError('extend and loss = "robust" exclude each other. Remove one of them.')
    energy = problem.data.extend or (observations.full and problem.data.loss == "squares")
    if problem.penalty and problem.penalty.weight == "a-priori" and not energy:
        raise InputError('weight = "a-priori" needs the energy misfit of full fields. Use "auto".')
    return observations


def given_prior(model: Model) -> NDArray | None:
    problem = model.problem
    if problem.coefficient.prior is None:
        return None
    prior = as_tensors(model.grid, problem.coefficient.prior, "The prior")
    logarithmic = (problem.penalty or Penalty()).scale == "log"
    if logarithmic and (least := -largest(model.comm, -tensors.eigen(prior)[0])) <= 0:
        raise InputError(
            f"The prior has the eigenvalue {least:.4g}, which has no logarithm. Give a positive "
            'definite prior, or use scale = "linear".'
        )
    return prior


def describe(observations: Observations) -> Review:
    model, problem = observations.model, observations.model.problem
    grid, groups = model.grid, list[Any](problem.groups)
    zones = find_zones(grid, problem, problem.coefficient.per)[0]
    rows, missing, left_out = (
        observations.sums(each).astype(int).tolist()
        for each in (None, observations.joined("missing"), observations.joined("in_well"))
    )
    experiments = [
        ExperimentReview(
            name,
            "full field" if observations.surveys[k].full else "sensors",
            rows[k] - missing[k],
            missing[k],
            left_out[k],
            len(problem.experiments[k].wells),
        )
        for k, name in enumerate(problem.names)
    ]
    unknowns = (len(zones) or grid.cells.map.size_global) * len(model.frame)
    return Review(
        dimension=grid.dim,
        cells=grid.cells.map.size_global,
        vertices=grid.vertices.map.size_global,
        volume=grid.volume,
        groups=list(dict.fromkeys(group.name for group in groups)),
        zones=zones if problem.coefficient.per == "zone" else [],
        unknowns=unknowns,
        experiments=experiments,
        warnings=candour.before_solving(observations, experiments, unknowns),
    )
