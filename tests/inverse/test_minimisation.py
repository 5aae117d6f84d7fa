"""Every rule on problems whose minimum is certified or known."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from dolfinx import mesh
from synthetic import UNIFORM, box, cell_values, driven, error, fibres, measured, pumped

from matrixid import Coefficient, Data, Penalty, Problem, Solver, identify, simulate
from matrixid.inverse.diagnostics.review import prepare
from matrixid.inverse.optimisers import dual
from matrixid.inverse.parameters.tensor import TensorField
from matrixid.linalg import options


def convex(dim, kind="l2", weight=0.003, cells=None):
    return measured(
        box(dim, cells or (8 if dim == 2 else 3)),
        driven(dim),
        fibres(dim),
        coefficient=Coefficient(bounds=(1.1, 2.4), prior=0.0),
        penalty=Penalty(kind=kind, scale="linear", weight=weight),
    )


def solve(problem, **settings):
    result = identify(replace(problem, solver=Solver(**settings)), uncertainty=False)
    assert result.converged
    return result


@pytest.mark.parametrize("dim", [2, 3])
def test_a_nearly_isotropic_tensor_just_past_a_bound_is_projected(dim):
    unknowns = TensorField(prepare(convex(dim)).observations, "cell", "linear", 1.0)
    x = 2.4 * unknowns.identity + 1e-9 * np.random.default_rng(0).normal(size=unknowns.shape)
    assert np.linalg.eigvalsh(unknowns.matrices(x)).max() > 2.4 + 1e-9
    assert np.linalg.eigvalsh(unknowns.matrices(unknowns.project(x))).max() < 2.4 + 1e-13


@pytest.mark.parametrize("dim", [2, 3])
def test_all_three_rules_reach_the_certified_minimum(dim, monkeypatch):
    problem = convex(dim)
    exact = solve(problem)
    assert exact.gap <= 1e-9 * exact.objective
    eigenvalues = np.linalg.eigvalsh(cell_values(exact.Q))
    assert [eigenvalues.min(), eigenvalues.max()] == pytest.approx([1.1, 2.4])
    papers = solve(problem, method="relaxed-gradient")
    monkeypatch.setattr(dual, "suits", lambda _: False)
    for result in (papers, solve(problem, tolerance=1e-8)):
        assert error(result.Q, exact.Q) < 2e-3
        assert -1e-9 * exact.objective <= result.objective - exact.objective <= result.gap + 1e-12
        assert result.gap <= 1e-5 * result.objective


@pytest.mark.parametrize("kind", ["smooth", "tv"])
def test_the_gap_bounds_the_distance_to_the_minimum(kind):
    problem = convex(2, kind, weight=1e-3)
    best = solve(problem, tolerance=1e-10)
    early = identify(replace(problem, solver=Solver(max_iterations=2)), uncertainty=False)
    assert not early.converged and "did not converge" in early.warnings[-1]
    assert 0 < early.objective - best.objective <= early.gap
    assert best.gap < 1e-4 * best.objective


@pytest.mark.parametrize("bounds", [(0, np.inf), (1.2, 2.2)])
@pytest.mark.parametrize("scale", ["log", "linear"])
def test_newton_and_the_papers_step_agree_under_the_smooth_penalty(scale, bounds):
    problem = replace(
        convex(2, cells=5),
        coefficient=Coefficient(bounds=bounds),
        penalty=Penalty(scale=scale, weight=1e-3),
    )
    newton, papers = solve(problem, tolerance=1e-8), solve(problem, method="relaxed-gradient")
    assert error(newton.Q, papers.Q) < 1e-3
    assert (newton.gap is None) == (scale == "log")


def test_given_sequences_take_the_papers_step():
    settings = Solver(
        method="relaxed-gradient",
        max_iterations=1,
        alpha=0.25,
        beta=0.0,
        gamma=lambda m: 0.1 / m,
        start=2.0,
        anchor=1.2,
    )
    result = identify(replace(convex(2), solver=settings), uncertainty=False)
    assert error(result.Q, 2.0 + 0.25 * (1.2 - 2.0)) < 1e-12
    assert result.history[0].step == 0.1


def test_the_papers_step_finishes_after_an_automatic_weight():
    problem = measured(box(2, 4), driven(2), fibres(2), "3%", data=Data(noise="3%"))
    newton = solve(replace(problem, penalty=Penalty(kind="smooth")))
    papers = solve(problem, method="relaxed-gradient")
    assert papers.weight == newton.weight
    assert error(papers.Q, newton.Q) < 2e-3


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["tensor", "diagonal", "isotropic"])
@pytest.mark.parametrize("design", [driven, partial(pumped, apart=0.4)], ids=["fields", "sensors"])
def test_one_tensor_is_recovered_in_each_kind(dim, kind, design):
    full = np.array(UNIFORM[dim])
    truth = {"tensor": full, "diagonal": full * np.eye(dim), "isotropic": 2 * np.eye(dim)}[kind]
    coefficient = Coefficient(kind=kind, per="domain")
    result = solve(
        measured(box(dim, 24 if dim == 2 else 8), design(dim), truth, coefficient=coefficient)
    )
    assert error(result.Q, truth) < (0.02 if dim == 2 else 0.15)
    assert result.weight == 0
    assert kind == "tensor" or not cell_values(result.Q)[:, 0, 1].any()


@pytest.mark.parametrize("kind", ["smooth", "tv", "l2"])
@pytest.mark.parametrize("scale", ["log", "linear"])
def test_zones_are_recovered_under_each_penalty(kind, scale):
    def inside(x):
        return np.maximum(abs(x[0] - 0.5), abs(x[1] - 0.5)) < 0.25

    def truth(x):
        return np.where(inside(x), np.array(UNIFORM[2])[..., None] * 4, np.eye(2)[..., None])

    body, cells = box(2, 16), np.arange(512, dtype=np.int32)
    zones = mesh.meshtags(
        body, 2, cells, 1 + inside(mesh.compute_midpoints(body, 2, cells).T).astype(np.int32)
    )
    problem = measured(
        body,
        driven(2),
        truth,
        0.002,
        zones=zones,
        coefficient=Coefficient(per="zone"),
        penalty=Penalty(kind=kind, scale=scale),
        data=Data(noise=0.002),
    )
    result = solve(problem)
    assert [zone.name for zone in result.zones] == ["1", "2"]
    assert error(result.Q, truth) < 0.1


@pytest.mark.parametrize("dim", [2, 3])
def test_multigrid_leads_to_the_same_minimiser(dim, monkeypatch):
    problem = measured(box(dim, 24 if dim == 2 else 6), driven(dim), fibres(dim), "1%")
    problem = replace(problem, data=Data(noise="1%"), penalty=Penalty(weight=100.0))
    plain = solve(problem, tolerance=1e-7)
    assert error(solve(problem, tolerance=1e-7, petsc={"pc_type": "gamg"}).Q, plain.Q) < 1e-3
    monkeypatch.setitem(options._DIRECT_LIMIT, dim, 0)
    assert error(solve(problem, tolerance=1e-7).Q, plain.Q) < 1e-3


@pytest.mark.parametrize("design", [driven, pumped])
def test_readings_that_a_uniform_tensor_fits_exactly_leave_it_alone(design):
    problem = simulate(Problem(box(2, 8), design(2)), UNIFORM[2])
    assert error(solve(problem).Q, UNIFORM[2]) < 1e-6


def test_a_run_cut_short_reports_the_given_weight():
    problem = measured(box(2, 8), driven(2), fibres(2), penalty=Penalty(weight=1e-9))
    result = identify(replace(problem, solver=Solver(max_iterations=1)), uncertainty=False)
    assert result.history[0].weight > result.weight == 1e-9


def test_without_a_penalty_the_misfit_alone_falls():
    result = identify(
        replace(
            convex(2), penalty=Penalty(scale="linear", weight=0.0), solver=Solver(max_iterations=15)
        )
    )
    assert result.history[-1].misfit < 0.5 * result.history[0].misfit
    assert np.isfinite(result.deviation.x.array).all()
