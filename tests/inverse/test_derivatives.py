"""The fast paths against the UFL forms, Taylor tests, convexity, and the samples' covariance."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem
from synthetic import box, driven, fibres, measured, objective_of, pumped, with_readings

from matrixid import Boundary, Coefficient, Data, Experiment, Penalty, Readings, Well
from matrixid.forward import forms
from matrixid.linalg import tensors

COOLED = Experiment(source=4.0, boundary=[Boundary(transfer=lambda x: 2 + x[0], ambient=1.0)])
FLOATING = Experiment(source=lambda x: 20 * (x[1] - 0.5))


def posed(dim, misfit, kind="l2", scale="linear", **settings):
    experiments, data = [*driven(dim)[-3:], COOLED, FLOATING], Data()
    if misfit == "few sensors":
        experiments = pumped(dim, sensors=6, wells=3)
    elif misfit == "sensors":
        experiments = [replace(e, readings=pumped(dim, 6)[0].readings) for e in experiments]
    elif misfit == "differences":
        points = pumped(dim, 6)[0].readings.points
        readings = Readings(points, np.zeros(6), reference=np.roll(points, 1, axis=0))
        wells = [Well([0.0] * dim, 1.0), Well([1.0] * dim, -1.0)]
        experiments = [
            Experiment(wells=wells, readings=readings),
            replace(FLOATING, readings=readings),
        ]
    elif misfit == "relaxed":
        data = Data(noise=0.01)
    penalty = Penalty(kind=kind, scale=scale, weight=0.01)
    body = box(dim, 5 if dim == 2 else 3)
    problem = measured(body, experiments, fibres(dim), penalty=penalty, data=data, **settings)
    if misfit == "gaps":
        problem = with_readings(problem, with_a_gap)
    return objective_of(problem)


def with_a_gap(_, readings):
    gap = np.linalg.norm(readings.points - 0.39, axis=1).argmin()
    return replace(
        readings, values=np.where(np.arange(len(readings.values)) == gap, np.nan, readings.values)
    )


def rough(objective, seed, size=1.0):
    return size * np.random.default_rng(seed).uniform(-1, 1, objective.x.shape)


def order(remainder, steps=(4e-3, 2e-3, 1e-3)):
    return np.polyfit(np.log(steps), np.log([abs(remainder(t)) for t in steps]), 1)[0]


MISFITS = ["energy", "gaps", "relaxed", "few sensors", "sensors", "differences"]


@pytest.mark.parametrize("dim", [2, 3])
def test_edge_sums_equal_the_forms(dim):
    objective = posed(dim, "energy")
    objective.move(objective.x + rough(objective, 0, 0.2))
    model, misfit, grid = objective.model, objective.misfit, objective.model.grid
    value, gradient = 0.0, 0.0
    for k in range(len(model.labels)):
        u, z = (grid.state_function(each[:, k]) for each in (misfit.states, misfit.fields))
        form = forms.energy_misfit(model.Q, u, z)
        if k == 3:
            transfer = 2 + ufl.SpatialCoordinate(grid.mesh)[0]
            form += forms.mass(transfer, u - z, u - z, ufl.ds)
        value += fem.assemble_scalar(fem.form(form))
        pairing = ufl.inner(forms.energy_gradient(u, z), ufl.TestFunction(grid.W)) * ufl.dx
        gradient += fem.assemble_vector(fem.form(pairing)).array.reshape(-1, dim, dim)
    assert objective.misfit_value == pytest.approx(value, rel=1e-10)
    assert objective.unknowns.matrices(objective.misfit_gradient) == pytest.approx(gradient)

    by_Q = ufl.derivative(forms.diffusion(model.Q, u, z), model.Q)
    expected = fem.assemble_vector(fem.form(by_Q)).array.reshape(-1, dim, dim)
    products = model.edges.products(misfit.states[:, [k]], misfit.fields[:, [k]])
    assert model.diffusion.to_cells(products) == pytest.approx(
        tensors.to_coordinates(expected, model.frame)
    )


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("misfit", MISFITS)
@pytest.mark.parametrize(("kind", "scale"), [("smooth", "log"), ("l2", "linear")])
def test_the_gradient_passes_a_taylor_test(dim, misfit, kind, scale):
    objective = posed(dim, misfit, kind, scale)
    x, direction = objective.x + rough(objective, 0, 0.1), rough(objective, 1)
    value = objective.move(x)
    slope = np.vdot(objective.gradient(), direction)
    remainder = lambda t: objective.move(x + t * direction) - value - t * slope  # noqa: E731
    assert order(remainder) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_energys_hessian_passes_a_taylor_test(dim):
    objective = posed(dim, "energy", "smooth")
    x, direction = objective.x + rough(objective, 0, 0.1), rough(objective, 1)
    value = objective.move(x)
    slope = np.vdot(objective.gradient(), direction)
    image = objective.misfit_curvature(direction) + 0.01 * objective.prior.curvature(direction)
    bend = np.vdot(direction, image) / 2
    remainder = lambda t: objective.move(x + t * direction) - value - t * slope - t * t * bend  # noqa: E731
    assert order(remainder) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("misfit", MISFITS[1:])
def test_gauss_newton_is_the_hessian_where_the_readings_fit(dim, misfit):
    objective = posed(dim, misfit, scale="log")
    x, direction, fitted = (
        objective.x + rough(objective, 0, 0.1),
        rough(objective, 1),
        objective.misfit,
    )
    objective.move(x)
    if misfit == "gaps":
        fitted.fields = fitted.states.copy()
    else:
        getattr(fitted, "fitted", fitted.data).values[:] = fitted.predictions()
    objective.move(x)
    expected = objective.misfit_curvature(direction)
    objective.move(x + 1e-7 * direction)
    assert objective.misfit_gradient / 1e-7 == pytest.approx(
        expected, abs=1e-4 * abs(expected).max()
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_total_variation_has_its_gradient_and_hessian(dim):
    objective = posed(dim, "energy", "tv")
    penalty, x, direction = (
        objective.prior,
        objective.x + rough(objective, 0),
        rough(objective, 1),
    )
    for _ in range(2):  # The second pass brings the dual to the jumps' own directions.
        penalty.linearise(x)
    slope = np.vdot(penalty.gradient(x), direction)
    bend = np.vdot(direction, penalty.curvature(direction)) / 2
    value = penalty.value(x)
    assert order(
        lambda t: penalty.value(x + t * direction) - value - t * slope - t * t * bend
    ) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["l2", "smooth", "tv"])
def test_penalties_equal_their_forms(dim, kind):
    objective = posed(dim, "energy", kind, coefficient=Coefficient(prior=0.0))
    objective.move(objective.x + rough(objective, 0, 0.2))
    grid, Q = objective.model.grid, objective.model.Q
    centre = fem.Function(fem.functionspace(grid.mesh, ("DG", 0, (dim,))))
    centre.x.array[:] = grid.centres.ravel()
    jump, rounding = ufl.inner(ufl.jump(Q), ufl.jump(Q)), 1e-3 * objective.unknowns.size
    form = objective.prior.convexity * ufl.inner(Q, Q) * ufl.dx
    if kind == "smooth":
        form += jump / ufl.sqrt(ufl.inner(ufl.jump(centre), ufl.jump(centre))) * ufl.dS
    elif kind == "tv":
        form += (
            ufl.sqrt(jump + fem.Constant(grid.mesh, rounding**2))
            - fem.Constant(grid.mesh, rounding)
        ) * ufl.dS
    assert objective.penalty_value == pytest.approx(fem.assemble_scalar(fem.form(form)))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("kind", ["l2", "smooth", "tv"])
def test_the_linear_scale_is_convex(dim, kind):
    objective = posed(dim, "energy", kind)
    for seed in range(10):
        ends = [
            objective.unknowns.of(tensors.exp(objective.unknowns.matrices(rough(objective, s, 2))))
            for s in (seed, seed + 99)
        ]
        share = np.random.default_rng(seed).uniform()
        chord = share * objective.move(ends[0]) + (1 - share) * objective.move(ends[1])
        assert objective.move(share * ends[0] + (1 - share) * ends[1]) <= chord


@pytest.mark.parametrize("dim", [2, 3])
def test_the_cell_local_form_bounds_the_hessian(dim):
    objective = posed(dim, "energy", scale="log")
    for seed in range(5):
        direction = rough(objective, seed) + seed
        bound = np.vdot(direction, tensors.times(objective.local_curvature(), direction))
        assert 0.05 * bound < np.vdot(direction, objective.misfit_curvature(direction)) <= bound


@pytest.mark.parametrize("misfit", MISFITS)
def test_samples_have_the_hessian_as_covariance(misfit):
    objective = posed(2, misfit, "smooth", "log")
    direction, seeds = rough(objective, 0) + 0.3, range(500)
    projections = [
        np.vdot(direction, objective.from_edges(objective.misfit.sample(s))) for s in seeds
    ]
    expected = np.vdot(direction, objective.misfit_curvature(direction))
    assert np.mean(np.square(projections)) == pytest.approx(expected, rel=0.2)
    projections = [np.vdot(direction, objective.prior.sample(s)) for s in seeds]
    expected = np.vdot(direction, objective.prior.curvature(direction))
    assert np.mean(np.square(projections)) == pytest.approx(expected, rel=0.2)
