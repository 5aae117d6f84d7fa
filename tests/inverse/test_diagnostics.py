"""What the data cannot tell is said, and the uncertainty is what it claims to be."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic import (
    UNIFORM,
    box,
    cell_values,
    driven,
    error,
    fibres,
    measured,
    objective_of,
    pumped,
    warned,
    with_readings,
)

from matrixid import (
    Boundary,
    Coefficient,
    Data,
    Experiment,
    InputError,
    Penalty,
    Problem,
    Readings,
    Solver,
    Well,
    check,
    identify,
)
from matrixid.fem.grid import Grid

TRUTH = fibres(2)
DOMAIN = Coefficient(per="domain")


@pytest.mark.parametrize(
    ("prior", "penalty", "method"),
    [
        (None, None, "newton"),
        (3.0, None, "newton"),
        (3.0, Penalty(kind="l2", scale="linear", weight=1e-3), "newton"),
        (3.0, Penalty(kind="l2", weight=0.3), "relaxed-gradient"),
    ],
)
def test_an_undetermined_scale_is_held_at_the_priors(prior, penalty, method):
    problem = measured(
        box(2, 10),
        driven(2)[:4],
        TRUTH,
        coefficient=Coefficient(prior=prior),
        penalty=penalty,
        solver=Solver(method=method),
    )
    assert warned(check(problem), "scale")
    result, true = identify(problem), TRUTH(np.pad(Grid(problem.mesh).centres, ((0, 0), (0, 1))).T)
    assert result.converged and result.gap is None
    assert np.linalg.slogdet(cell_values(result.Q))[1].mean() / 2 == pytest.approx(
        np.log(prior or 1), abs=1e-9
    )
    factor = (prior or 1) / np.exp(np.linalg.slogdet(true.T)[1].mean() / 2)
    assert error(result.Q, lambda x: factor * TRUTH(x)) < (0.3 if penalty else 0.05)


def test_a_well_posed_problem_has_no_warnings():
    assert not identify(measured(box(2, 12), driven(2), TRUTH)).warnings


def test_one_experiment_leaves_a_tensor_open():
    result = identify(measured(box(2, 12), driven(2)[4:5], TRUTH))
    assert warned(result.review, "cannot determine the 3 components") and warned(
        result, "directions"
    )


def test_two_directions_pass_that_test_but_not_the_map():
    def share(experiments):
        result = identify(measured(box(2, 20), experiments, TRUTH, 1e-3, data=Data(noise=1e-3)))
        assert not warned(result, "do not point in enough directions")
        return result.determined.x.array.mean()

    assert share(driven(2)[:2]) < 0.75 * share(driven(2))


def test_boundary_readings_cannot_determine_a_tensor():
    rim = np.array([[0, 0.3], [1, 0.6], [0.4, 1], [0.7, 0]])
    experiment = Experiment(
        wells=[Well([0, 0], 1), Well([1, 1], -1)],
        readings=Readings(rim, np.ones(4), reference=rim[::-1]),
    )
    problem = Problem(box(2, 20), [experiment])
    assert warned(check(problem), "on the boundary")
    assert not check(replace(problem, coefficient=Coefficient(kind="isotropic"))).warnings


def test_sensors_in_or_near_a_pumped_well():
    points = np.array([[0.5, 0.5], [0.56, 0.5], [0.1, 0.2]])
    experiment = Experiment(wells=[Well([0.5, 0.5], 1)], readings=Readings(points, [9, 0.3, 0.02]))
    problem = Problem(
        box(2, 20),
        [experiment],
        boundary=[Boundary(value=0)],
        coefficient=Coefficient(kind="isotropic", per="domain"),
    )
    result = identify(problem)
    assert warned(result.review, "1 sensor is inside the well") and warned(
        result.review, "1 reading is within three cells"
    )
    assert result.fit.used.tolist() == [False, True, True]


def test_readings_of_the_wrong_sign_are_not_trusted():
    problem = measured(box(2, 16), pumped(2), UNIFORM[2], coefficient=DOMAIN)
    result = identify(with_readings(problem, lambda _, r: replace(r, values=-r.values)))
    assert warned(result, "signs")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"experiments": [Experiment("bare", source=1.0)]}, "'bare' has no readings"),
        (
            {
                "experiments": [
                    Experiment("gone", source=1.0, readings=Readings([[0.5, 0.5]], [np.nan]))
                ]
            },
            "'gone' has no readings",
        ),
        ({"experiments": [Experiment(readings=Readings([[0.5, 0.5]], [1]))]}, "Nothing drives"),
        ({"boundary": [Boundary(value="data")]}, "no reading is near"),
        ({"coefficient": Coefficient(prior=0)}, "no logarithm"),
        ({"coefficient": Coefficient(prior=np.eye(3))}, "mesh is 2D"),
        ({"coefficient": Coefficient(per="zone")}, "no zones"),
        ({"penalty": Penalty(weight="a-priori")}, "full fields"),
    ],
)
def test_check_refuses_what_cannot_be_identified(change, cause):
    experiment = Experiment(source=1.0, readings=Readings([[0.5, 0.5]], [0.1]))
    problem = Problem(box(2, 8), [experiment], boundary=[Boundary(value=0)])
    with pytest.raises(InputError, match=cause):
        check(replace(problem, **change))


@pytest.mark.parametrize("dim", [2, 3])
def test_anisotropy_is_significant_only_where_it_is_there(dim):
    def zone(truth):
        experiments = [replace(e, readings=pumped(dim, 60)[0].readings) for e in driven(dim)]
        problem = measured(
            box(dim, 24 if dim == 2 else 8), experiments, truth, 0.05, coefficient=DOMAIN
        )
        return identify(problem).zones[0]

    oblique, plain = zone(UNIFORM[dim]), zone(1.5)
    assert (
        oblique.anisotropic
        and oblique.intervals["ratio"][0] > 1
        and "is significant" in oblique.statement
    )
    assert (
        not plain.anisotropic
        and plain.intervals["ratio"][0] == 1
        and "not significant" in plain.statement
    )
    assert plain.mean == pytest.approx(1.5, abs=np.ptp(plain.intervals["mean"]))


@pytest.mark.parametrize("design", [driven, pumped])
def test_sampled_deviations_match_the_dense_posterior(design):
    problem = measured(
        box(2, 12), design(2), TRUTH, 0.004, data=Data(noise=0.005), penalty=Penalty(weight=30.0)
    )
    result, objective = identify(problem), objective_of(problem)
    objective.move(objective.unknowns.of(cell_values(result.Q)))
    units = np.eye(objective.x.size).reshape(-1, *objective.x.shape)
    hessian = [
        (objective.misfit_curvature(e) + 30 * objective.prior.curvature(e)).ravel() for e in units
    ]
    cells = np.arange(len(objective.x))
    blocks = (
        2 * np.linalg.inv(hessian).reshape(*objective.x.shape, *objective.x.shape)[cells, :, cells]
    )
    variances = np.diagonal(objective.slopes @ blocks @ objective.slopes, axis1=1, axis2=2)
    found = cell_values(result.deviation)[:, [0, 1, 0], [0, 1, 1]]
    ratios = found / np.sqrt(variances * [1, 1, 0.5])
    assert ratios.mean(axis=0) == pytest.approx(1, abs=0.12) and ratios.std() < 0.2


def test_the_map_fades_where_there_are_no_sensors():
    def halved(experiment):
        points = experiment.readings.points * [0.4, 1]
        wells = [Well(well.at * [0.4, 1], well.rate) for well in experiment.wells]
        return replace(experiment, wells=wells, readings=Readings(points, points[:, 0]))

    experiments = [halved(each) for each in pumped(2, 40, 8)]
    problem = measured(box(2, 32), experiments, TRUTH, "1%", data=Data(noise="1%"))
    result, x = identify(problem), Grid(problem.mesh).centres[:, 0]
    shares = result.determined.x.array
    assert shares.min() >= 0 and shares.max() <= 1
    assert shares[x > 0.8].mean() < 0.1 and shares[(x > 0.1) & (x < 0.35)].mean() > 0.3
