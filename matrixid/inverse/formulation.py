"""From readings to a minimisation that is ready to run. All calls are collective."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.fields import as_tensors
from matrixid.forward.observation.reconstruction import interpolation_errors
from matrixid.forward.simulation import Simulation
from matrixid.inverse.data import WeightedData, stated_sigma
from matrixid.inverse.misfits.choice import choose_misfit
from matrixid.inverse.misfits.energy import Energy
from matrixid.inverse.misfits.profiled import least_squares
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.driver import Driver
from matrixid.inverse.optimisers.theory import a_priori_weight
from matrixid.inverse.optimisers.uniform import Start, find_start, uniform_fit
from matrixid.inverse.parameters.tensor import TensorField, given_prior
from matrixid.inverse.priors import PRIORS
from matrixid.inverse.priors.measured import MeasuredValues, typical_measured
from matrixid.inverse.weights.choice import PriorChoice
from matrixid.inverse.weights.continuation import Continuation
from matrixid.inverse.weights.search import WeightSearch, variance
from matrixid.linalg import tensors
from matrixid.parallel import largest, total
from matrixid.problem import Penalty, Problem, Tensor

#: A start whose size is off by more than this factor is first brought to the readings' size.
_FAR_OFF = 3.0


def formulate(
    simulation: Simulation, used: NDArray, energy: type[Energy] = Energy, start: Start | None = None
) -> Driver:
    """The minimisation for the `used` readings. `energy` is the misfit for exact full fields."""
    model, observations, problem = (
        simulation.model,
        simulation.observations,
        simulation.model.problem,
    )
    penalty, given = problem.penalty or Penalty(), given_prior(model)
    data = _weighted(simulation, used, given)
    start = start or find_start(simulation, data, given)
    if (measured := problem.coefficient.measured) is not None and not simulation.scaled.any():
        start = start.resized(typical_measured(measured))
    if not observations.full and not (problem.transient and problem.coefficient.per != "cell"):
        data = data.with_mesh_error(start.size)
    misfit = choose_misfit(simulation, data, start.size, energy)
    unknowns = TensorField(observations, problem.coefficient.per, penalty.scale, start.size)

    def default() -> NDArray:
        """The uniform fit. Where that is the task itself, only a start is needed."""
        rough = is_unpenalised(problem) and start.matrix is None
        matrix = start.size * np.eye(model.grid.dim) if rough else uniform_fit(misfit, start)
        return np.broadcast_to(matrix, (model.grid.cells.owned, *matrix.shape))

    def admissible(tensor: Tensor | None, name: str) -> NDArray:
        low, high = problem.coefficient.bounds
        Q = (
            mean
            if tensor is None
            else model.diffusion.localised(as_tensors(model.grid, tensor, name))
        )
        if not low and largest(model.comm, tensors.eigen(Q)[0] <= 0) > 0:
            Q = default()
        return objective.admissible(unknowns.of(tensors.project(Q, low, high)))

    mean, settings = default() if given is None else given, problem.solver
    objective = Objective(unknowns, misfit, PRIORS[penalty.kind](unknowns, unknowns.of(mean)))
    if measured is not None:
        objective.measured = MeasuredValues(unknowns, model, relative=objective.level is not None)
    first = admissible(settings.start, "start")
    anchor = first if settings.anchor is settings.start else admissible(settings.anchor, "anchor")
    objective.move(first)
    if (
        given is not None
        and settings.start is None
        and (settings.method == "newton" or penalty.weight == "auto")
    ):
        _rescale(objective)
    if objective.measured:
        objective.measured.variance = variance(objective, 0.0)
        objective.move(objective.x)
    search = _weight_search(objective, penalty)
    open_ = (
        penalty.kind in ("auto", "matern") and not unknowns.zones and settings.method == "newton"
    )
    choice = None
    if open_ and isinstance(search, WeightSearch):
        choice = PriorChoice(objective, penalty, search)
    return Driver(objective, settings, anchor, search, first, choice)


def is_unpenalised(problem: Problem) -> bool:
    return problem.penalty is None and problem.coefficient.per == "domain"


def _weighted(simulation: Simulation, used: NDArray, prior: NDArray | None) -> WeightedData:
    """The readings, corrected for a baseline and for their places between the vertices."""
    observations = simulation.observations
    sigma, baseline = stated_sigma(observations), observations.joined("baseline")
    data = WeightedData(observations, used / (1.0 if sigma is None else sigma**2), sigma)
    if total(observations.comm, (read := ~np.isnan(baseline)).sum()):
        # The model of the best uniform fit to the baseline takes the baseline's place.
        shift = np.where(read, baseline - observations.value, 0)
        before = replace(data, weights=data.weights * read, correction=shift)
        misfit, model = least_squares(simulation, before), simulation.model
        matrix = uniform_fit(misfit, find_start(simulation, before, prior))
        model.set(np.tile(tensors.to_coordinates(matrix, model.frame), (model.grid.cells.owned, 1)))
        data = replace(data, correction=np.where(read, simulation.predict() - baseline, 0))
    errors = interpolation_errors(observations, observations.value + data.correction, used)
    return replace(data, correction=data.correction - errors)


def _rescale(objective: Objective) -> None:
    """Move to the readings' size of Q. Far from it the misfit is flat, and looks like noise."""
    x, unknowns = objective.x, objective.unknowns
    if abs(unknowns.level(x) - (level := np.log(unknowns.typical))) > np.log(_FAR_OFF):
        before = objective.misfit_value
        objective.move(unknowns.at_level(x, level))
        if objective.misfit_value > before:
            objective.move(x)


def _weight_search(objective: Objective, penalty: Penalty) -> WeightSearch | Continuation | None:
    """Set the first weight, and give what moves it from there, if anything."""
    problem = objective.model.problem
    if penalty.weight == "a-priori":
        objective.weight = a_priori_weight(objective)
    elif penalty.weight != "auto" and penalty.kind != "matern":
        objective.weight = float(penalty.weight)
    elif not is_unpenalised(problem):
        return WeightSearch(objective)
    helps = problem.solver.start is None and Continuation.helps(objective, problem.solver)
    return Continuation(objective) if helps else None
