"""An identification from start to end."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from matrixid.forward.reconstruction import take_boundary_values
from matrixid.inverse import candour, theory
from matrixid.inverse.posing import Posed
from matrixid.inverse.records import Progress, Snapshot, Solution
from matrixid.inverse.residuals import Residuals
from matrixid.inverse.review import describe, observe
from matrixid.inverse.uncertainty import Posterior, deviations
from matrixid.inverse.validation import cross_validate
from matrixid.inverse.weight import WeightSearch, variance
from matrixid.inverse.zones import describe_zones
from matrixid.parallel import largest
from matrixid.problem import Problem


# BLAS threads would fight the ranks for cores, and gain nothing on such thin products.
@threadpool_limits.wrap(limits=1)
def identify(
    problem: Problem,
    *,
    callback: Callable[[Progress], object] | None = None,
    resume: Snapshot | None = None,
    validate: bool = False,
    uncertainty: bool = True,
    raw_boundary: bool = False,
) -> Solution:
    """Find Q. Collective.

    `raw_boundary` leaves z as read on the Dirichlet boundary, as the paper's examples do. The
    paper's G is then no gradient, so it suits only `relaxed-gradient`.
    """
    began = perf_counter()
    observations = observe(problem)
    review = describe(observations)
    take_boundary_values(observations)
    posed = Posed(observations, observations.usable, raw_boundary)
    driver, objective, grid = posed.driver, posed.driver.objective, posed.model.grid
    if resume is not None:
        driver.resume(resume)
    driver.run(callback)

    stated, trials = posed.sigma is not None, driver.search.trials if driver.search else []
    freedom = trials[-1].freedom if trials else 0.0
    covariance = deviation = determined = None
    warnings = [*review.warnings, *candour.on_directions(objective)]
    warnings += candour.on_prior(posed.prior, posed.typical, posed.model)
    if uncertainty:
        posterior = Posterior(objective, driver.newton.hessian, freedom)
        freedom = posterior.freedom
        covariance, shares = posterior.spread()
        covariance *= variance(objective, freedom)
        deviation = grid.cell_function(deviations(objective, covariance), "uncertainty")
        determined = grid.cell_function(shares, "determined")
        warnings += candour.on_spread(objective, covariance, shares)
    residuals = Residuals(posed, freedom)
    warnings += [*residuals.warnings(), *candour.on_bounds(objective), *_on_convergence(posed)]
    warnings += theory.warnings(objective, problem.solver)
    optimality = None if raw_boundary else theory.optimality(objective)
    spare = np.inf if stated else round(objective.misfit.count - freedom)
    states = objective.misfit.states + _offsets(posed)
    Q, gap = grid.cell_function(objective.Q), None if raw_boundary else objective.gap()
    validation, predicted = cross_validate(posed, residuals.model) if validate else (None, None)
    return Solution(
        problem=problem,
        review=review,
        Q=Q,
        states={
            name: grid.state_function(states[:, k], name) for k, name in enumerate(problem.names)
        },
        converged=driver.converged,
        iterations=len(driver.history),
        objective=float(objective.value),
        gap=gap,
        optimality=optimality,
        misfit_kind=objective.misfit.kind,
        weight=float(objective.weight),
        weight_rule=_weight_rule(posed),
        weight_curve=trials,
        noise=residuals.noise,
        noise_stated=stated,
        chi2=residuals.chi2,
        seconds=largest(grid.comm, perf_counter() - began),
        warnings=warnings,
        history=driver.history,
        fit=residuals.fit(predicted),
        experiments=residuals.by_experiment(),
        zones=describe_zones(objective.unknowns, objective.x, covariance, spare),
        deviation=deviation,
        determined=determined,
        validation=validation,
    )


def _offsets(posed: Posed) -> NDArray:
    """The constant that puts each floating state at the level of its absolute readings."""
    observations, evidence = posed.observations, posed.evidence
    residuals = evidence.values - observations.of(posed.misfit.states)
    return observations.levels(residuals, evidence.weights)[posed.model.pieces.of_vertex]


def _on_convergence(posed: Posed) -> list[str]:
    driver = posed.driver
    if driver.converged:
        return []
    remedy = "Raise max_iterations and resume."
    if driver.stuck:
        remedy = "No step lowers the objective. Try a larger weight, or bounds."
    return [f"The iteration did not converge in {len(driver.history):,} steps. {remedy}"]


def _weight_rule(posed: Posed) -> str:
    search = posed.driver.search
    if isinstance(search, WeightSearch):
        return search.explanation
    if posed.unpenalised:
        return "One tensor for the whole body needs no penalty."
    if posed.penalty.weight == "a-priori":
        return "The weight was set beforehand, in proportion to the cell size and the noise."
    return "The weight was given."
