"""What can be said of a problem without solving it."""

from dataclasses import replace
from typing import Any

import numpy as np

from matrixid.errors import InputError
from matrixid.forward.model import Model
from matrixid.forward.observation.observations import Observations
from matrixid.forward.observation.reconstruction import check_boundary_readings
from matrixid.forward.simulation import Simulation, discretise, simulation_of
from matrixid.forward.terms.neumann import inflow
from matrixid.forward.terms.patches import Condition
from matrixid.inverse.diagnostics.design import warnings_before
from matrixid.inverse.parameters.partitions import partition
from matrixid.inverse.parameters.tensor import given_prior
from matrixid.inverse.priors.measured import locate_measured
from matrixid.inverse.records import ConditionReview, ExperimentReview, Review
from matrixid.parallel import largest, total
from matrixid.problem import Problem
from matrixid.problem.boundary import BOUNDARY_VALUES


def review(problem: Problem) -> Review:
    """Check a problem as an identification would, and say what was understood. Collective."""
    return describe(prepare(problem))


def prepare(problem: Problem) -> Simulation:
    """The problem's simulation, or the error that prevents identification."""
    model = discretise(problem)
    readings: list[Any] = [each.readings for each in problem.experiments]
    for label, each in zip(model.labels, readings, strict=True):
        if each is None:
            raise InputError(f"{label} has no readings. Give it some, or remove it.")
    observations = Observations(model, readings)
    for k in np.flatnonzero(observations.sums(observations.usable) == 0):
        raise InputError(
            f"{model.labels[k]} has no readings that can be used: they are all missing, outside "
            "the window, or in a pumped well. Give it some, or remove it."
        )
    check_boundary_readings(observations)
    given_prior(model)
    if problem.coefficient.measured is not None:
        locate_measured(model)
    simulation = simulation_of(observations)
    if simulation.idle.all():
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
    extras = problem.transient or model.symbols.names or problem.data.offsets
    if problem.data.extend and extras:
        raise InputError("extend needs a steady problem without parameters or offsets. Remove it.")
    if problem.solver.method == "relaxed-gradient" and model.symbols.names:
        raise InputError('"relaxed-gradient" identifies Q alone. Use "newton" with parameters.')
    energy = problem.data.extend or (
        observations.full and problem.data.loss == "squares" and not extras
    )
    if problem.penalty and problem.penalty.weight == "a-priori" and not energy:
        raise InputError('weight = "a-priori" needs the energy misfit of full fields. Use "auto".')
    return simulation


def describe(simulation: Simulation) -> Review:
    model, observations, problem = (
        simulation.model,
        simulation.observations,
        simulation.model.problem,
    )
    grid, groups = model.grid, list[Any](problem.groups)
    zones = partition(model, problem.coefficient.per).names
    rows, missing, left_out = (
        observations.sums(each).astype(int).tolist()
        for each in (None, observations.joined("missing"), observations.joined("in_well"))
    )
    experiments = [
        ExperimentReview(
            name,
            "full field"
            if observations.surveys[k].full
            else "time series"
            if problem.transient
            else "sensors",
            rows[k] - missing[k],
            missing[k],
            left_out[k],
            len(problem.experiments[k].wells),
        )
        for k, name in enumerate(problem.names)
    ]
    unknowns = (len(zones) or grid.cells.map.size_global) * len(model.frame) + len(
        model.symbols.names
    )
    extent = observations.extent
    return Review(
        dimension=grid.dim,
        cells=grid.cells.map.size_global,
        vertices=grid.vertices.map.size_global,
        volume=grid.volume,
        groups=list(dict.fromkeys(group.name for group in groups)),
        zones=zones if problem.coefficient.per == "zone" else [],
        unknowns=unknowns,
        experiments=experiments,
        warnings=warnings_before(simulation, experiments, unknowns),
        conditions=_conditions(model, getattr(simulation, "end", 1.0)),
        surveyed=None
        if extent.volume == grid.volume
        else [extent.low.tolist(), extent.high.tolist()],
    )


def with_inflows(review: Review, simulation: Simulation) -> Review:
    """After a steady fit: each condition's whole inflow, in the experiment where it is largest."""
    model: Any = simulation.model
    if model.problem.transient:
        return review
    found = zip(model.problem.names, model.inflows(simulation.states), strict=True)
    flows = {name: {_facts(model, c): flow for c, flow in own.items()} for name, own in found}
    conditions = []
    for row in review.conditions:
        own = [flows[name].get((row.where, row.kind, row.area), 0.0) for name in row.experiments]
        conditions.append(replace(row, inflow=max(own, key=abs)))
    return replace(review, conditions=conditions)


def _facts(model: Model, condition: Condition) -> tuple[str, str, float]:
    """Where it holds, its kind, and its area."""
    keys = [key for key in BOUNDARY_VALUES[:-1] if getattr(condition.boundary, key) is not None]
    return condition.name, " and ".join(keys), condition.patch.area(model.problem.axisymmetric)


def _conditions(model: Model, end: float) -> list[ConditionReview]:
    """Each condition once, with the experiments in which it has the same area and inflow."""
    found: dict[tuple[str, str, float, float | None], list[str]] = {}
    for k, (name, setting) in enumerate(zip(model.problem.names, model.settings, strict=True)):
        for condition in setting.conditions:
            peak = None
            if (load := inflow(model.assembler, condition, setting.label)) is not None:
                drives = load.in_time(model.comm, model.symbols.values(model.scalars, k), end)
                flows = sum(
                    total(model.comm, shape.sum()) * history.values for shape, history in drives
                )
                peak = float(max(np.atleast_1d(flows), key=abs))
            found.setdefault((*_facts(model, condition), peak), []).append(name)
    return [ConditionReview(*facts, names) for facts, names in found.items()]
