from dataclasses import replace
from functools import cache
from math import log

from mpi4py import MPI

import numpy as np
import pytest
from synthetic import objective_of

import matrixid
from matrixid import Boundary, Coefficient, Penalty, Solver, paper
from matrixid.fem.grid import Grid
from matrixid.files.results.grid import cell_values
from matrixid.inverse.identify import identify
from matrixid.inverse.optimisers import sequences, theory
from matrixid.linalg import tensors
from matrixid.paper import variants
from matrixid.paper.examples import BOUNDS, EXAMPLES, cube
from matrixid.paper.measures import norm


def example(number=1, variant="blind", level=8, **changes):
    grid = cube(level, 2, MPI.COMM_WORLD)
    return replace(variants.pose(EXAMPLES[number], variant, grid, level), **changes)


@cache
def minimiser():
    return matrixid.identify(example(), uncertainty=False)


def test_the_optimality_residual_is_the_papers_formula():
    problem = example(solver=Solver(start=[[2, 0.5], [0.5, 1]]), penalty=l2(0.3))
    objective = objective_of(problem)
    u, z = map(objective.model.grid.gradients, (objective.misfit.states, objective.misfit.fields))
    expected = objective.Q - tensors.project((u @ u.mT - z @ z.mT) / 0.6, *BOUNDS)
    assert np.allclose(objective.unknowns.matrices(theory.optimality_residual(objective)), expected)
    found = paper.check_conditions(problem).optimality
    assert found == pytest.approx(norm(objective.model.grid, expected))


def l2(weight):
    return Penalty(kind="l2", scale="linear", weight=weight)


def test_the_optimality_residual_vanishes_at_the_minimiser_alone():
    problem, Q = minimiser().problem, minimiser().Q
    assert paper.check_conditions(replace(problem, solver=Solver(start=Q))).optimality < 1e-3
    assert paper.check_conditions(replace(problem, solver=Solver(start=1.01 * Q))).optimality > 0.1


@pytest.mark.parametrize("changes", [{"kind": "smooth"}, {"scale": "log"}, {"weight": 0}])
def test_other_problems_have_no_optimality_residual(changes):
    problem = example(penalty=replace(l2(1), **changes), coefficient=Coefficient(prior=1))
    assert paper.check_conditions(problem).optimality is None


def test_the_lipschitz_bound_is_the_papers_formula():
    problem = example(variant="printed", level=40)
    heated = replace(problem, experiments=[replace(problem.experiments[0], source=3.0)])
    norms, kappa, source = 40 / 2**0.5, 0.05 / (1 + 1.5 * 2), 3 * 2
    expected = 4 * norms * (2 * norms / kappa**3 * source**2 + variants.weight(40) * 2)
    assert paper.check_conditions(heated).lipschitz_bound == pytest.approx(expected, rel=0.06)
    assert paper.check_conditions(example()).lipschitz_bound is None  # u is not 0 on the boundary


def test_the_lipschitz_constant_is_the_largest_slope_of_the_gradient():
    objective = objective_of(example(variant="printed", level=4))
    found, bound = theory.lipschitz(objective), theory.lipschitz_bound(objective)
    x, gradient, slopes = objective.x, objective.gradient(), []
    for direction in np.eye(x.size):
        objective.move(x + 1e-6 * direction.reshape(x.shape))
        slopes.append((objective.gradient() - gradient).ravel() / 1e-6)
    exact = np.linalg.norm(slopes, 2) / objective.unknowns.volumes[0]
    assert 0.9 * exact < found < 1.001 * exact < bound


@pytest.mark.parametrize(
    ("alpha", "beta", "message"),
    [
        (None, None, None),
        (lambda m: 1 / (100 * m), lambda m: m / (3 * m + 1), None),
        (lambda m: 0.1 / log(m + 1), 0.5, None),
        (lambda m: 0.1 / (m * log(m + 1)), 0.5, None),
        (lambda m: [0.1, 0.05][m - 1], 0.5, None),
        (1 / 3, 0.5, "does not fall to 0"),
        (lambda m: 0.1 + 0.1 / m, 0.5, "does not fall to 0"),
        (lambda m: 0.1 / m**2, 0.5, "finite sum"),
        (0.0, 0.5, "finite sum"),
        (lambda m: 1 / m, None, "alpha is 1 at step 1"),
        (None, 1.0, "beta is 1 at step 1"),
        (None, lambda m: 0.5 / m, "beta tends to 0"),
        (None, lambda m: m / (m + 1), "beta tends to 1"),
        (lambda m: 0.5 / m, 0.9, "can leave the bounds"),
    ],
)
def test_conditions_on_alpha_and_beta(alpha, beta, message):
    found = sequences.on_relaxation(alpha, beta)
    assert [message in each for each in found] == ([True] if message else [])


def test_conditions_on_gamma():
    assert sequences.on_step(0.19, 10, None) == []
    assert "about 0.2 here" in sequences.on_step(0.21, 10, None)[0]
    assert "only below 0.002" in sequences.on_step(lambda m: 0.01 * m, 10, 1000)[0]
    assert "falls to 0" in sequences.on_step(lambda m: 0.1 / m, 10, None)[0]


def test_the_printed_sequences_meet_the_conditions_and_the_tabulated_do_not():
    assert paper.check_conditions(example(variant="printed")).warnings == []
    (warning,) = paper.check_conditions(example(variant="tabulated")).warnings
    assert "alpha does not fall to 0" in warning


@pytest.mark.parametrize("share", [0.8, 1.3])
def test_the_step_limit_is_where_the_iteration_stops_converging(share):
    problem = example(level=4, penalty=l2(0.05), coefficient=Coefficient(prior=2.0))
    Q = matrixid.identify(problem, uncertainty=False).Q
    limit = 2 / paper.check_conditions(replace(problem, solver=Solver(start=Q))).lipschitz
    solver = Solver(
        method="relaxed-gradient",
        start=1.001 * Q,
        gamma=share * limit,
        tolerance=1e-6,
        max_iterations=400,
    )
    problem = replace(problem, solver=solver)
    assert matrixid.identify(problem, uncertainty=False).converged == (share < 1)
    assert bool(paper.check_conditions(problem).warnings) == (share > 1)


@pytest.mark.parametrize(("factor", "most"), [(1, 1), (1 + 1e-6, 3), (1.01, 20)])
def test_the_dual_takes_a_start_near_the_minimiser(factor, most):
    cold = minimiser()
    warm = matrixid.identify(
        replace(cold.problem, solver=Solver(start=factor * cold.Q)), uncertainty=False
    )
    assert warm.converged
    assert warm.iterations <= most
    assert np.allclose(cell_values(warm.Q), cell_values(cold.Q), atol=1e-4)


def test_the_dual_needs_no_lower_bound_even_where_noise_drives_Q_to_zero():
    problem = example(2, level=24, coefficient=Coefficient(prior=0.0))
    readings = problem.experiments[0].readings.x.array
    readings += 0.01 * np.random.default_rng(0).normal(size=len(readings))
    result = matrixid.identify(problem, uncertainty=False)
    assert result.converged
    assert 0 < np.linalg.eigvalsh(cell_values(result.Q)).min() < 1e-6
    assert result.gap < 1e-6 * result.objective


def test_the_dual_and_the_papers_step_find_the_same_minimiser_with_a_transfer_boundary():
    problem = example(level=4, penalty=l2(0.05), boundary=[Boundary(transfer=5.0)])
    dual = matrixid.identify(problem, uncertainty=False)
    steps = matrixid.identify(
        replace(problem, solver=Solver(method="relaxed-gradient", start=1.0)), uncertainty=False
    )
    assert dual.converged
    assert norm(Grid(problem.mesh), cell_values(dual.Q) - cell_values(steps.Q)) < 1e-3


@pytest.mark.parametrize("kind", ["tensor", "isotropic"])
def test_the_dual_certifies_experiments_with_different_boundaries(kind):
    experiments = [
        matrixid.Experiment(source=lambda x: x[0]),
        matrixid.Experiment(source=1.0, boundary=[Boundary(lambda x: x[0] > 0.99, value=0.0)]),
        matrixid.Experiment(source=1.0, boundary=[Boundary(transfer=2.0, ambient=3.0)]),
    ]
    problem = matrixid.Problem(
        example().mesh, experiments, penalty=l2(1e-4), coefficient=Coefficient(kind=kind)
    )
    problem = matrixid.simulate(problem, paper.inclusions, refine=1)
    result = matrixid.identify(problem, uncertainty=False)
    assert result.converged
    assert result.gap < 1e-6 * result.objective


def test_the_dual_resumes_where_it_stopped():
    cold, kept = minimiser(), []
    identify(cold.problem, callback=lambda progress: kept.append(progress.snapshot()))
    resumed = identify(cold.problem, resume=kept[3])
    assert resumed.iterations == cold.iterations
    assert np.allclose(cell_values(resumed.Q), cell_values(cold.Q))


def test_the_tabulated_iteration_returns_its_anchor_even_if_that_is_wrong():
    problem, wrong = example(variant="tabulated", level=12), np.diag([7.0, 0.3])
    solver = replace(problem.solver, anchor=wrong, max_iterations=50)
    result = identify(
        replace(problem, solver=solver), uncertainty=False, energy=variants.PrintedEnergy
    )
    assert np.allclose(cell_values(result.Q), wrong, atol=0.01)
