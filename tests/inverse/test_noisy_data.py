"""Blind identifications with default settings, from readings as users have them."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from dolfinx import fem
from synthetic import (
    UNIFORM,
    box,
    cell_values,
    driven,
    error,
    fibres,
    measured,
    pumped,
    warned,
    with_readings,
)

import matrixid
from matrixid import Boundary, Coefficient, Data, Experiment, Penalty, Problem, Readings, Well
from matrixid.fem.grid import Grid

TRUTH, NOISE = fibres(2), 0.003


def solve(problem, **settings):
    result = matrixid.identify(replace(problem, **settings), uncertainty=False)
    assert result.converged
    return result


@cache
def noisy():
    return measured(box(2, 20), driven(2), TRUTH, NOISE, data=Data(noise=NOISE))


@cache
def reference():
    return solve(noisy())


def comparable(result, factor=1.25):
    return error(result.Q, TRUTH) < factor * error(reference().Q, TRUTH)


def test_the_automatic_weight_is_near_the_best_and_repeats():
    result = solve(noisy(), penalty=Penalty(kind="smooth"))
    assert result.misfit_kind == "relaxed" and not result.warnings
    assert error(result.Q, TRUTH) < 0.06 and 0.7 < result.chi2 < 1.1
    assert result.weight_curve[-1].proposal == pytest.approx(result.weight_curve[-1].weight, 0.05)
    sweep = [solve(noisy(), penalty=Penalty(weight=f * result.weight)).Q for f in (0.1, 1, 3, 10)]
    assert error(sweep[1], result.Q) < 2e-3
    assert error(result.Q, TRUTH) < 1.3 * min(error(Q, TRUTH) for Q in sweep)


def test_unstated_noise_is_estimated():
    result = solve(noisy(), data=Data())
    assert result.noise == pytest.approx(NOISE, rel=0.15) and result.chi2 is None
    assert comparable(result, 1.1)


def test_exact_fields_keep_the_papers_misfit():
    result = solve(measured(box(2, 20), driven(2), TRUTH))
    assert result.misfit_kind == "energy" and result.noise is None
    assert error(result.Q, TRUTH) < 0.02


def test_a_tiny_stated_noise_does_no_harm_to_exact_fields():
    problem = measured(box(2, 20), driven(2), TRUTH, data=Data(noise=1e-7))
    assert error(solve(problem).Q, TRUTH) < 0.02


@pytest.mark.parametrize("factor", [2, 10])
def test_understated_noise_is_named_and_survived(factor):
    result = solve(noisy(), data=Data(noise=NOISE / factor))
    assert warned(result, "noise is understated") and comparable(result)


def test_the_unrelaxed_misfit_warns_of_noise():
    result = solve(noisy(), data=Data(), penalty=Penalty(weight=1e-3))
    assert result.misfit_kind == "energy" and warned(result, "differentiates")


def test_the_weight_does_not_depend_on_the_mesh():
    weights = [
        solve(
            measured(box(2, cells), pumped(2, apart=0.2), TRUTH, "2%", data=Data(noise="2%"))
        ).weight
        for cells in (24, 48)
    ]
    assert weights[0] == pytest.approx(weights[1], rel=0.25)


def test_the_mesh_error_beside_wells_is_not_taken_for_signal():
    problem = measured(box(2, 12), pumped(2, 40, 16), TRUTH, "1%", data=Data(noise="1%"))
    assert error(solve(problem).Q, TRUTH) < 0.25


def test_each_reading_may_have_its_own_sigma():
    def spoil(k, readings):
        sigma = np.where(readings.points[:, 0] > 0.8, 30 * NOISE, 0)
        values = readings.values + np.random.default_rng(k).normal(0, sigma)
        return replace(readings, values=values, sigma=np.hypot(sigma, NOISE))

    result = solve(with_readings(noisy(), spoil), data=Data())
    assert 0.7 < result.chi2 < 1.1 and comparable(result, 2)


@pytest.mark.parametrize("noise", [None, NOISE])
def test_gaps_rounded_coordinates_and_any_order_are_still_a_full_field(noise):
    def spoil(k, readings):
        random = np.random.default_rng(k)
        rows = random.permutation(len(readings.values))
        values = np.where(np.arange(len(rows)) < 12, np.nan, readings.values[rows])
        return Readings(readings.points[rows].round(3), values)

    problem = measured(box(2, 18), driven(2), TRUTH, noise, data=Data(noise=noise))
    result = solve(with_readings(problem, spoil))
    assert {(each.kind, each.missing) for each in result.review.experiments} == {("full field", 12)}
    assert warned(result, "72 readings are missing")
    assert error(result.Q, TRUTH) < 1.5 * error(solve(problem).Q, TRUTH)


def test_a_pixel_grid_beats_the_vertices_alone():
    pixels = np.stack(np.meshgrid(*[(np.arange(47) + 0.5) / 47] * 2), axis=-1).reshape(-1, 2)
    experiments = [replace(e, readings=Readings(pixels, pixels[:, 0])) for e in driven(2)]
    problem = matrixid.simulate(Problem(box(2, 20), experiments), TRUTH, noise=NOISE, refine=2)
    assert comparable(solve(problem), 0.9)


@pytest.mark.parametrize(
    ("cells", "degree", "limit"), [(45, 1, 0.03), (23, 1, 0.06), (60, 0, 0.12)]
)
def test_fields_may_be_functions_on_another_mesh(cells, degree, limit):
    other, experiments = box(2, cells), []
    for each in measured(other, driven(2), TRUTH).experiments:
        field = fem.Function(fem.functionspace(other, ("Lagrange", 1)))
        field.x.array[:] = each.readings.values
        if degree == 0:
            field, smooth = fem.Function(fem.functionspace(other, ("DG", 0))), field
            field.interpolate(smooth)
        experiments.append(replace(each, readings=field))
    assert error(solve(Problem(box(2, 16), experiments)).Q, TRUTH) < limit


def test_boundary_values_may_come_from_noisy_readings():
    experiments = [replace(e, boundary=[Boundary(value="data")]) for e in noisy().experiments]
    assert comparable(solve(noisy(), experiments=experiments), 1.4)


@pytest.mark.parametrize("design", [driven, partial(pumped, sensors=40, apart=0.15)])
def test_the_robust_loss_finds_and_resists_outliers(design):
    def spoil(k, readings):
        values = readings.values.copy()
        values[[3 + k, 17]] += 60 * NOISE
        return replace(readings, values=values)

    clean = measured(box(2, 20), design(2), TRUTH, NOISE / 3, data=Data(noise=NOISE / 3))
    result = solve(with_readings(clean, spoil), data=Data(noise=NOISE / 3, loss="robust"))
    spoilt = (result.fit.row == 17) | (result.fit.row == 3 + result.fit.experiment)
    assert (
        result.fit.outlier[spoilt & result.fit.used].all()
        and result.fit.outlier[~spoilt].sum() <= 2
    )
    assert error(result.Q, TRUTH) < 1.3 * error(solve(clean).Q, TRUTH)


def test_a_contrast_of_a_million():
    def truth(x):
        return 10 ** (3 * np.sin(4 * x[0] + 1) * np.cos(4 * x[1]))

    result = solve(
        measured(box(2, 24), driven(2), truth), coefficient=Coefficient(kind="isotropic")
    )
    centres = Grid(result.problem.mesh).centres
    assert np.std(np.log10(cell_values(result.Q)[:, 0, 0] / truth(centres.T))) < 0.2


@pytest.mark.parametrize("prior", [1e-5, 1e4])
@pytest.mark.parametrize("design", [driven, partial(pumped, apart=0.15)])
def test_a_prior_of_the_wrong_size_is_overruled(design, prior):
    problem = measured(box(2, 16), design(2), TRUTH, "1%", data=Data(noise="1%"))
    result = solve(problem, coefficient=Coefficient(prior=prior))
    assert error(result.Q, TRUTH) < 0.25 and warned(result, "the prior is over ten times")


def test_an_earlier_result_on_another_mesh_is_a_better_prior():
    problem = measured(
        box(2, 24), pumped(2, sensors=8, wells=3), TRUTH, "1%", data=Data(noise="1%")
    )
    informed = solve(problem, coefficient=Coefficient(prior=reference().Q))
    assert error(informed.Q, TRUTH) < 0.5 * error(solve(problem).Q, TRUTH)


def test_a_baseline_cancels_the_error_of_misplaced_electrodes():
    def ring(jitter):
        along = (np.arange(16) % 4 + 0.5) / 4 + jitter
        sides = [
            (along, 0 * along),
            (1 + 0 * along, along),
            (1 - along, 1 + 0 * along),
            (0 * along, 1 - along),
        ]
        at = np.array([np.array(sides[i // 4])[:, i] for i in range(16)])
        return [
            Experiment(
                wells=[Well(at[i], 1.0), Well(at[i - 5], -1.0)],
                readings=Readings(
                    np.roll(at, -i, 0)[1:9], np.zeros(8), reference=np.roll(at, -i, 0)[2:10]
                ),
            )
            for i in range(16)
        ]

    def truth(x):
        return 2 + 2 * np.exp(-30 * ((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2))

    body, real = box(2, 24), ring(np.random.default_rng(0).normal(0, 0.015, 16))
    taken, empty = (measured(body, real, Q).experiments for Q in (truth, 2.0))
    errors = []
    for with_baseline in (False, True):
        experiments = [
            replace(
                e,
                readings=replace(
                    e.readings,
                    values=a.readings.values,
                    baseline=b.readings.values if with_baseline else None,
                ),
            )
            for e, a, b in zip(ring(0), taken, empty, strict=True)
        ]
        errors.append(
            error(
                solve(
                    Problem(body, experiments, data=Data(noise="0.5%")),
                    coefficient=Coefficient(kind="isotropic"),
                ).Q,
                truth,
            )
        )
    assert errors[1] < 0.06 and errors[1] < 0.7 * errors[0]


def test_absolute_readings_of_an_insulated_body_get_offsets():
    sources = [lambda x, i=i: 30 * np.cos(np.pi * x[i]) for i in (0, 1)]
    sources.append(lambda x: 50 * np.cos(np.pi * x[0]) * np.cos(np.pi * x[1]))
    experiments = [Experiment(source=s, readings=pumped(2)[0].readings) for s in sources]
    problem = measured(box(2, 24), experiments, UNIFORM[2], coefficient=Coefficient(per="domain"))
    result = solve(with_readings(problem, lambda k, r: replace(r, values=r.values + 100 * k)))
    assert error(result.Q, UNIFORM[2]) < 0.01 and warned(result, "offset")
    assert result.fit.model == pytest.approx(result.fit.value, abs=0.01)


@pytest.mark.parametrize(
    ("design", "left_out"),
    [(lambda: pumped(2), "experiments"), (lambda: pumped(2, 60, 2, apart=0.15), "readings")],
)
def test_validation_predicts_what_was_left_out(design, left_out):
    problem = measured(box(2, 20), design(), TRUTH, "1%", data=Data(noise="1%"))
    result = matrixid.identify(problem, validate=True, uncertainty=False)
    check = result.validation
    assert check.left_out == left_out
    assert check.fitted_rms < check.rms < check.uniform_rms
    assert np.isfinite(result.fit.predicted[result.fit.used]).all()
    assert error(result.Q, solve(problem).Q) == 0


def test_validation_of_full_fields():
    for noise in (None, NOISE):
        problem = measured(box(2, 6), driven(2), TRUTH, noise, data=Data(noise=noise))
        check = matrixid.identify(problem, validate=True, uncertainty=False).validation
        assert check.fitted_rms < check.rms < 0.7 * check.uniform_rms
