"""What a `Solution` says of a finished minimisation."""

from copy import copy
from typing import Any

import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.inverse.diagnostics.residuals import Residuals
from matrixid.inverse.formulation import is_unpenalised
from matrixid.inverse.misfits.misfit import Misfit
from matrixid.inverse.optimisers import theory
from matrixid.inverse.optimisers.driver import Driver
from matrixid.inverse.posterior.assessment import Assessment
from matrixid.inverse.posterior.intervals import correlations, describe_parameters, describe_zones
from matrixid.inverse.priors.matern import Matern
from matrixid.inverse.records import PriorModel
from matrixid.inverse.weights.search import WeightSearch
from matrixid.parallel import total
from matrixid.problem import Penalty


def solution_fields(driver: Driver, residuals: Residuals, assessment: Assessment) -> dict[str, Any]:
    """Collective."""
    objective, misfit, model = driver.objective, driver.objective.misfit, driver.objective.model
    grid, states = model.grid, misfit.simulation.states + _levels(misfit)
    maps = {"uncertainty": assessment.deviations, "determined": assessment.determined}
    deviation, determined = (
        None if v is None else grid.cell_function(v, k) for k, v in maps.items()
    )
    return {
        "Q": grid.cell_function(objective.Q),
        "states": {
            n: grid.state_function(u, n) for n, u in zip(model.problem.names, states.T, strict=True)
        },
        "state_at": _States(misfit.simulation) if model.problem.transient else None,
        "converged": driver.converged,
        "iterations": len(driver.history),
        "history": driver.history,
        "objective": float(
            misfit.reported(objective.misfit_value)
            + objective.measured_value
            + objective.weight * objective.penalty_value
        ),
        "gap": objective.gap(),
        "optimality": theory.optimality(objective),
        "misfit_kind": misfit.kind,
        "prior": _prior(driver),
        "weight": float(objective.weight),
        "weight_rule": _weight_rule(driver),
        "weight_curve": driver.search.trials if driver.search else [],
        "noise": residuals.noise,
        "noise_stated": misfit.data.sigma is not None,
        "chi2": residuals.chi2,
        "experiments": residuals.by_experiment(),
        "zones": describe_zones(objective, assessment),
        "parameters": describe_parameters(objective, assessment),
        "correlations": correlations(objective, assessment),
        "deviation": deviation,
        "determined": determined,
        "samples": assessment.samples,
    }


class _States:
    """An experiment's state at any time up to the last reading. Calls are collective."""

    def __init__(self, simulation: Any) -> None:
        self._simulation = copy(simulation)  # Validation goes on to change the original.
        self._simulation.release()

    def __call__(self, experiment: str, t: float) -> Function:
        model, end = self._simulation.model, self._simulation.end
        if experiment not in (names := model.problem.names):
            raise InputError(f"There is no experiment {experiment!r}. {suggest(experiment, names)}")
        if not t <= end:
            raise InputError(f"t is {t:g}. Give a time up to the last reading's, {end:g}.")
        state = self._simulation.states_at(names.index(experiment), np.array([float(t)]))
        return model.grid.state_function(state[:, 0], experiment)


def _levels(misfit: Misfit) -> NDArray:
    """The constant that puts each floating state at the level of its absolute readings."""
    observations, pieces, data = misfit.observations, misfit.model.pieces, misfit.data
    shape, has = (pieces.count, len(observations.surveys)), observations.level >= 0
    terms = data.weights * (data.values - misfit.predictions()), data.weights
    sums = [np.bincount(observations.level[has], each[has], np.prod(shape)) for each in terms]
    sums, weights = total(misfit.comm, sums)
    return (sums / np.maximum(weights, 1e-300)).reshape(shape)[pieces.of_vertex]


def _prior(driver: Driver) -> PriorModel | None:
    problem, prior = driver.objective.model.problem, driver.objective.prior
    penalty = problem.penalty or Penalty()
    if isinstance(prior, Matern):
        smoothness, length, sigma = prior.hyperparameters.tolist()
        lengths = (length * prior.units).tolist()
        each = isinstance(penalty.length, tuple)
        return PriorModel("matern", lengths if each else lengths[0], smoothness, sigma)
    kind = "smooth" if penalty.kind in ("auto", "matern") else penalty.kind
    return None if is_unpenalised(problem) else PriorModel(kind)


def _weight_rule(driver: Driver) -> str:
    problem = driver.objective.model.problem
    if isinstance(driver.objective.prior, Matern):
        if (problem.penalty or Penalty()).weight != "auto":
            return "The weight was given."
        return (
            "Under a Matérn prior the weight is the noise's variance. "
            f"The fit has about {driver.freedom:,.0f} degrees of freedom."
        )
    if isinstance(driver.search, WeightSearch):
        return driver.search.explanation
    if is_unpenalised(problem):
        return "One tensor for the whole body needs no penalty."
    if (problem.penalty or Penalty()).weight == "a-priori":
        return "The weight was set beforehand, in proportion to the cell size and the noise."
    return "The weight was given."
