"""Matérn priors, measured values of Q, and posterior samples."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from synthetic import (
    box,
    cell_values,
    driven,
    error,
    fibres,
    measured,
    objective_of,
    pumped,
    warned,
)

from matrixid import (
    Coefficient,
    Data,
    InputError,
    Measured,
    Penalty,
    Problem,
    Solver,
    identify,
    load,
    simulate,
)
from matrixid.cli.run import solve
from matrixid.cli.simulate import simulate as simulate_command
from matrixid.fem.fields import as_tensors
from matrixid.fem.grid import Grid
from matrixid.files.fingerprint import fingerprint
from matrixid.files.readings.writing import write_readings
from matrixid.files.results import vtu
from matrixid.inverse.priors.matern import Matern

ISOTROPIC = Coefficient(kind="isotropic")


def hill(x):
    return np.exp(np.sin(4 * x[0]) * np.cos(3 * x[1]))


def logs(function):
    return np.log(cell_values(function)[:, 0, 0])


def nearest(problem, point):
    return np.linalg.norm(Grid(problem.mesh).centres - point, axis=1).argmin()


@pytest.fixture(scope="module")
def aquifer():
    tests = pumped(2, apart=0.1)
    return measured(box(2, 20), tests, hill, "1%", coefficient=ISOTROPIC, data=Data(noise="1%"))


@pytest.fixture(scope="module")
def fitted(aquifer):
    return identify(aquifer, samples=60)


@pytest.mark.parametrize(
    ("dim", "cells", "nu", "lengths"),
    [(2, 40, 0.5, [0.2, 0.2]), (2, 40, 1.5, [0.3, 0.1]), (3, 10, 2.0, [0.3, 0.3, 0.2])],
)
def test_the_prior_has_materns_covariance(dim, cells, nu, lengths):
    objective = objective_of(
        measured(box(dim, cells), pumped(dim, 4, 1), 1.0, coefficient=ISOTROPIC)
    )
    prior = Matern(objective.unknowns, 0 * objective.x, np.array(lengths), level=False)
    prior.adopt(np.array([nu, 1.0, 0.7]))
    centres = objective.model.grid.centres
    middle = np.linalg.norm(centres - 0.5, axis=1).argmin()
    unit = 1.0 * (np.arange(len(centres)) == middle)[:, None]
    found = prior.to_cells(prior.from_cells(unit))[:, 0] / dim / 0.7**2 - 1
    r = np.sqrt(2 * nu) * np.linalg.norm((centres - centres[middle]) / lengths, axis=1).clip(1e-9)
    exact = 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
    assert abs(found - exact).max() < 0.12
    assert abs(found - exact).mean() < 0.03


def test_the_likelihood_finds_the_length_and_sigma_of_a_random_field():
    rng = np.random.default_rng(0)
    # A Matérn field's wavenumbers have Student's distribution with 2ν degrees of freedom.
    waves = rng.normal(size=(400, 2)) / np.sqrt(rng.chisquare(4, (400, 1)) / 4) / 0.2
    phases = rng.uniform(0, 2 * np.pi, (400, 1))

    def field(x):
        return np.exp(0.5 * np.cos(waves @ x[:2] + phases).sum(axis=0) / np.sqrt(200))

    settings = {"coefficient": ISOTROPIC, "data": Data(noise="0.5%")}
    prior = identify(measured(box(2, 24), driven(2), field, "0.5%", **settings)).prior
    assert prior.kind == "matern" and prior.smoothness > 1.2
    assert 0.13 < prior.length < 0.3 and 0.35 < prior.sigma < 0.7


def test_the_default_beats_the_smooth_penalty_on_a_smooth_body(aquifer, fitted):
    smooth = identify(replace(aquifer, penalty=Penalty(kind="smooth")), uncertainty=False)
    assert fitted.converged and fitted.summary["prior"]["kind"] == "matern"
    assert smooth.summary["prior"]["kind"] == "smooth"
    assert error(fitted.Q, hill) < 0.85 * error(smooth.Q, hill)
    truth = np.log(as_tensors(Grid(aquifer.mesh), hill, "truth")[:, 0, 0])
    relative = (cell_values(fitted.deviation) / cell_values(fitted.Q).clip(1e-99))[:, 0, 0]
    assert np.mean(abs(logs(fitted.Q) - truth) < 1.96 * relative) > 0.88


def test_a_numeric_weight_keeps_the_smooth_penalty(aquifer):
    result = identify(replace(aquifer, penalty=Penalty(weight=1.0)), uncertainty=False)
    assert result.prior.kind == "smooth"


def test_naming_the_smooth_penalty_keeps_the_fingerprint(aquifer):
    sums = [
        fingerprint(replace(aquifer, penalty=Penalty(kind=k))) for k in ("smooth", "auto", "matern")
    ]
    assert sums[0] == sums[1] != sums[2]


def test_a_given_variogram_is_used_and_reported(aquifer):
    penalty = Penalty(length=[3.0, 0.2], smoothness=1.5, sigma=0.4)
    result = identify(replace(aquifer, penalty=penalty), uncertainty=False)
    given = {"kind": "matern", "length": [3.0, 0.2], "smoothness": 1.5, "sigma": 0.4}
    assert result.converged and result.summary["prior"] == given
    centres = Grid(aquifer.mesh).centres
    table = logs(result.Q)[np.lexsort(centres.round(9).T)].reshape(40, 20)[::2]
    assert np.diff(table, axis=1).std() < 0.6 * np.diff(table, axis=0).std()


def test_a_length_below_the_cells_is_warned_of(aquifer):
    assert warned(identify(replace(aquifer, penalty=Penalty(length=0.004))), "finest detail")


@pytest.mark.parametrize("bounds", [(0.6, 2.0), (0.7, 1.8), (0.5, 1.5)])
def test_a_matern_fit_converges_within_bounds_that_it_presses_on(aquifer, bounds):
    bounded = replace(ISOTROPIC, bounds=bounds)
    result = identify(
        replace(aquifer, coefficient=bounded, penalty=Penalty(kind="matern")), samples=2
    )
    assert result.converged
    for each in (result.Q, *result.samples):
        assert np.exp([logs(each).min(), logs(each).max()]) == pytest.approx(bounds)


def test_a_run_resumes_under_its_matern_prior(aquifer, fitted, tmp_path):
    short = replace(aquifer, solver=Solver(max_iterations=fitted.iterations - 1))
    assert identify(short, checkpoint=tmp_path, uncertainty=False).prior == fitted.prior
    resumed = identify(aquifer, checkpoint=tmp_path, resume=True, uncertainty=False)
    assert resumed.prior == fitted.prior and resumed.iterations == fitted.iterations
    assert logs(resumed.Q) == pytest.approx(logs(fitted.Q), abs=1e-3)  # each step is inexact


@pytest.mark.parametrize(
    "settings",
    [
        {"kind": "tv", "length": 1},
        {"kind": "matern", "scale": "linear"},
        {"kind": "matern", "weight": 0},
        {"sigma": -1},
        {"smoothness": "rough"},
        {"length": [1, 2, 3]},
    ],
)
def test_a_senseless_prior_is_refused(aquifer, settings):
    with pytest.raises(InputError):
        replace(aquifer, penalty=Penalty(**settings))


@pytest.mark.parametrize("kind", ["auto", "smooth", "tv"])
def test_a_core_sets_its_cell_within_its_sigma(aquifer, kind):
    corner = np.array([0.015, 0.985])
    cores = Measured([corner], [0.5], 0.02)
    problem = replace(
        aquifer, coefficient=replace(ISOTROPIC, measured=cores), penalty=Penalty(kind=kind)
    )
    result, cell = identify(problem, samples=30), nearest(aquifer, corner)
    assert result.converged
    assert logs(result.Q)[cell] == pytest.approx(np.log(0.5), abs=0.02)
    assert np.std([logs(each)[cell] for each in result.samples]) == pytest.approx(0.02, rel=0.4)


def test_a_coupon_and_the_readings_are_weighed_by_their_errors():
    whole = replace(ISOTROPIC, per="domain")
    problem = simulate(Problem(box(2, 12), pumped(2, apart=0.2)), 2.0, noise="5%")
    problem = replace(problem, coefficient=whole, data=Data(noise="8%"), penalty=Penalty(weight=0))
    alone = identify(problem).zones[0]
    coupon = Measured([[0.5, 0.5]], [alone.mean * np.exp(0.02)], alone.errors["noise"])
    both = identify(replace(problem, coefficient=replace(whole, measured=coupon))).zones[0]
    assert np.log(both.mean / alone.mean) == pytest.approx(0.01, rel=0.05)
    assert both.errors["noise"] == pytest.approx(alone.errors["noise"] / np.sqrt(2), rel=0.05)


def test_a_measured_tensor_gives_the_scale_that_the_readings_lack():
    truth, point = (lambda x: 7 * fibres(2)(x)), np.array([[0.52], [0.47], [0.0]])
    coupon = Measured(point[:2].T, np.moveaxis(truth(point), 2, 0), 0.01)
    problem = measured(box(2, 16), driven(2)[:4], truth, coefficient=Coefficient(measured=coupon))
    assert error(identify(problem, uncertainty=False).Q, truth) < 0.08


def test_samples_spread_as_the_error_bars_say(fitted):
    spread = np.std([logs(each) for each in fitted.samples], axis=0)
    stated = cell_values(fitted.deviation)[:, 0, 0] / cell_values(fitted.Q)[:, 0, 0]
    assert np.median(spread / stated) == pytest.approx(1, abs=0.15)


def test_samples_of_one_tensor_fill_its_interval(aquifer):
    result = identify(replace(aquifer, coefficient=replace(ISOTROPIC, per="domain")), samples=200)
    spread = np.std([logs(each)[0] for each in result.samples])
    assert spread == pytest.approx(np.linalg.norm(list(result.zones[0].errors.values())), rel=0.2)


def test_a_forecast_from_samples_holds_the_truth(aquifer, fitted):
    other = replace(aquifer, experiments=pumped(2, sensors=40, wells=8, apart=0.15)[5:])
    runs = simulate(other, fitted.samples), simulate(other, hill)
    pairs = [(a.readings, b.readings) for a, b in zip(*(r.experiments for r in runs), strict=True)]
    misses = np.concatenate([(a.values - b.values) / a.sigma for a, b in pairs])
    assert 0.4 < np.sqrt(np.mean(misses**2)) < 1.8


@pytest.fixture
def folder(aquifer, tmp_path):
    write_readings(aquifer, tmp_path / "readings.csv")
    wells = (
        f"e{k},{e.wells[0].at[0]},{e.wells[0].at[1]},1"
        for k, e in enumerate(aquifer.experiments, 1)
    )
    (tmp_path / "wells.csv").write_text("\n".join(["experiment,x,y,rate", *wells]))
    (tmp_path / "problem.toml").write_text(
        "[mesh]\nbox = [[0, 0], [1, 1]]\ncells = [12, 12]\n[[boundary]]\nvalue = 0\n"
        '[data]\nfile = "readings.csv"\nwells = "wells.csv"\n'
        '[coefficient]\nmeasured = "cores.csv"\n'
        '[penalty]\nkind = "matern"\nlength = [0.5, 0.4]\nsigma = "auto"\n'
    )
    return tmp_path


def test_the_commands_lead_from_cores_to_a_forecast(folder):
    (folder / "cores.csv").write_text("x,y,q11,q12,q22,sigma\n0.015,0.985,3,1,2,0.01\n")
    result = solve(folder / "problem.toml", folder, report=False, samples=3)
    found = cell_values(result.Q)[nearest(result.problem, [0.015, 0.985])]
    assert found == pytest.approx(np.array([[3, 1], [1, 2]]), rel=0.03)
    assert json.loads((folder / "summary.json").read_text())["prior"]["length"] == [0.5, 0.4]
    assert list(vtu.read(folder / "samples.vtu").cell_data) == ["Q_1", "Q_2", "Q_3"]
    simulate_command(folder / "problem.toml", str(folder / "samples.vtu"), folder / "forecast")
    table = np.genfromtxt(folder / "forecast/readings.csv", delimiter=",", names=True)
    each = [simulate(result.problem, Q).experiments[0].readings.values for Q in result.samples]
    assert table["sigma"][: len(each[0])] == pytest.approx(np.std(each, axis=0, ddof=1))


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("x,y,q\n0.5,0.5,1", "sigma"),
        ("x,y,q11,sigma\n0.5,0.5,1,0.1", "q22"),
        ("x,y,q,sigma\n0.5,0.5,-1,0.1", "line 2"),
        ("x,y,q11,q12,q22,sigma\n0.5,0.5,1,2,1,0.1", "positive definite"),
        ("x,y,q,sigma\n5,0.5,1,0.1", "outside"),
    ],
)
def test_faulty_cores_are_refused(folder, table, words):
    (folder / "cores.csv").write_text(table)
    with pytest.raises(InputError, match=words):
        identify(load(folder / "problem.toml"))
