"""Fits of time series and named parameters, to closed forms or to readings from a finer mesh."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ranks import run_on_ranks
from scipy import special
from synthetic import UNIFORM, box, cell_values, error, warned

import matrixid
from matrixid import (
    Boundary,
    Coefficient,
    Data,
    Equation,
    Experiment,
    Group,
    InputError,
    Parameter,
    Penalty,
    Problem,
    Readings,
    Well,
)

T, S = 4e-3 * np.array(UNIFORM[2]), 3e-4
AROUND = [[30.0, 5.0], [-20.0, 45.0], [-35.0, -30.0], [10.0, -60.0]]
ONE = Coefficient(per="domain")
ISOTROPIC = Coefficient(kind="isotropic", per="domain")


def series(points, times):
    points, times = np.repeat(points, len(times), axis=0), np.tile(times, len(points))
    return Readings(points, np.zeros(len(times)), times=times)


def pumping_test(Q=T, sensors=AROUND, rate=0.01, guess=S, shift=0.0, reach=1e3, **settings):
    """Papadopulos's drawdowns with 2 mm of noise. `shift` is added to them."""
    readings = series(sensors, np.geomspace(60, 2e4, 15))
    squares = np.einsum("ni,ij,nj->n", readings.points, np.linalg.inv(Q), readings.points)
    u = (
        0.01
        / (4 * np.pi * np.sqrt(np.linalg.det(Q)))
        * special.exp1(S * squares / (4 * readings.times))
    )
    u += shift + np.random.default_rng(0).normal(0, 0.002, len(u))
    experiments = [
        Experiment("test", wells=[Well((0, 0), rate)], readings=replace(readings, values=u))
    ]
    settings = {"coefficient": ONE, "parameters": {"S": Parameter(guess)}} | settings
    mesh = matrixid.unbounded_mesh("plane", experiments, reach=reach, size=20)
    return Problem(mesh, experiments, unbounded="plane", equation=Equation(storage="S"), **settings)


def measured(problem, Q, noise, **values):
    """Readings for these true parameters. The problem keeps its guesses."""
    truth = replace(problem, parameters=problem.parameters | values)
    simulated = matrixid.simulate(
        truth, Q, noise=noise, refine=5 - problem.mesh.geometry.dim
    ).experiments
    pairs = zip(problem.experiments, simulated, strict=True)
    return replace(problem, experiments=[replace(own, readings=new.readings) for own, new in pairs])


def holds(interval, truth):
    return interval[0] < truth < interval[1]


@pytest.mark.parametrize("guess", [S / 100, 100 * S])
def test_a_pumping_test_converges_from_a_guess_a_hundred_times_off(guess):
    result = matrixid.identify(pumping_test(guess=guess))
    assert result.converged and not result.warnings
    assert np.array(result.zones[0].Q) == pytest.approx(T, rel=0.015)
    assert result.parameters["S"].value == pytest.approx(S, rel=0.015)
    assert holds(result.zones[0].intervals["mean"], np.sqrt(np.linalg.det(T)))
    assert result.summary["correlations"]["names"] == ["principal1", "principal2", "S"]


def test_doubling_the_reach_leaves_Q_alone_and_too_short_a_reach_is_warned_of():
    near, far, short = (matrixid.identify(pumping_test(reach=r)) for r in (100, 200, 4))
    assert np.array(near.zones[0].Q) == pytest.approx(np.array(far.zones[0].Q), rel=1e-3)
    assert warned(short, "larger reach") and not warned(near, "larger reach")


def test_offsets_by_sensor_are_fitted_and_a_window_leaves_readings_out():
    spoiled = np.repeat([0.3, -0.1, 0.0, 5.0], 15) + np.tile([0.0] * 14 + [1.0], 4)
    data = Data(offsets="sensor", window=(0, 1.9e4))
    result = matrixid.identify(pumping_test(shift=spoiled, data=data))
    assert result.zones[0].mean == pytest.approx(np.sqrt(np.linalg.det(T)), rel=0.01)
    assert holds(result.zones[0].intervals["q11"], T[0, 0])
    assert (result.fit.value - result.fit.model)[~result.fit.used] == pytest.approx(
        [1] * 4, abs=0.01
    )


def test_unmodelled_offsets_widen_the_intervals():
    sensors = (
        40
        * np.column_stack([np.cos(np.arange(8)), np.sin(np.arange(8))])
        * np.linspace(0.5, 2, 8)[:, None]
    )
    shift = np.repeat(np.random.default_rng(1).normal(0, 0.02, 8), 15)
    (zone,) = matrixid.identify(pumping_test(sensors=sensors, shift=shift)).zones
    assert zone.errors["model"] > zone.errors["noise"]
    assert holds(zone.intervals["mean"], np.sqrt(np.linalg.det(T)))


def test_unknown_storage_and_rate_leave_only_the_diffusivity():
    parameters = {"S": Parameter(1e-3), "P": Parameter(0.1)}
    problem = pumping_test(4e-3 * np.eye(2), rate="P", parameters=parameters, coefficient=ISOTROPIC)
    result = matrixid.identify(problem)
    assert result.converged
    assert "only Q / S (the diffusivity) and P / S" in result.warnings[0]
    assert result.zones[0].mean / result.parameters["S"].value == pytest.approx(4e-3 / S, rel=0.02)
    assert holds(result.parameters["S"].interval, S)


def test_sensors_in_a_line_do_not_determine_the_tensor():
    result = matrixid.identify(pumping_test(sensors=[[20.0, 10.0], [50.0, 25.0], [-80.0, -40.0]]))
    assert "do not determine the whole tensor" in result.warnings[0]
    assert not result.zones[0].anisotropic
    assert result.converged and result.iterations < 15


def test_drawdown_of_the_wrong_sign_is_named():
    with pytest.raises(InputError, match="wrong sign"):
        matrixid.identify(pumping_test(rate=-0.01, coefficient=ISOTROPIC))


def plate(dim=2, cells=8, comm=MPI.COMM_WORLD, **settings):
    """Two heaters on a cooled body, with unknown storage and transfer."""
    readings = series(
        np.random.default_rng(3).uniform(0.05, 0.95, (20, dim)), np.linspace(0.1, 1.5, 8)
    )
    heaters = [
        Boundary(where, power="5 * (t < 0.7)") for where in ("x == 0 and y < 0.55", "y == 1")
    ]
    return Problem(
        box(dim, cells, comm),
        [Experiment(boundary=[each], readings=readings) for each in heaters],
        boundary=[Boundary(transfer="h")],
        equation=Equation(storage="C", ambient=20),
        parameters={"C": Parameter(100), "h": Parameter(0.03)},
        **settings,
    )


def test_the_meshs_error_is_taken_out_unless_the_weight_is_given():
    problem = measured(plate(cells=6, coefficient=ONE), UNIFORM[2], 1e-3, C=4.0, h=2.0)
    corrected = matrixid.identify(problem)
    plain = matrixid.identify(replace(problem, penalty=Penalty(weight=0)))
    assert error(corrected.Q, UNIFORM[2]) < min(0.01, error(plain.Q, UNIFORM[2]) / 2)
    assert corrected.zones[0].errors["mesh"] > corrected.zones[0].errors["noise"]
    assert holds(corrected.parameters["h"].interval, 2.0)


def test_a_start_that_ends_in_a_local_minimum_is_repeated():
    problem = measured(plate(cells=6, coefficient=ISOTROPIC), 2.0, 1e-3, C=4.0, h=0.5)
    parameters = {"C": Parameter(0.04), "h": Parameter(5e3)}
    result = matrixid.identify(replace(problem, parameters=parameters))
    assert result.parameters["h"].value == pytest.approx(0.5, rel=0.02)


def sloping(x):
    return np.exp(x[0] - x[1])


@cache
def varying():
    problem = plate(coefficient=Coefficient(kind="isotropic"), data=Data(noise=0.02))
    return measured(problem, sloping, 0.02, C=4.0, h=2.0)


@pytest.mark.parametrize("kind", ["smooth", "tv", "l2"])
def test_a_varying_q_is_found_with_every_penalty(kind):
    result = matrixid.identify(replace(varying(), penalty=Penalty(kind=kind)))
    assert result.converged
    assert result.chi2 < 1.1
    # The best uniform Q has an error of 0.38, and `l2` leaves the cells between sensors there.
    assert kind == "l2" or error(result.Q, sloping) < 0.2
    assert result.parameters["C"].value == pytest.approx(4, rel=0.03)


def test_a_laminate_in_3d():
    truth = np.array([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0.4]])
    problem = plate(3, 3, coefficient=Coefficient(kind="laminate", per="domain"))
    result = matrixid.identify(measured(problem, truth, 1e-3, C=4.0, h=2.0))
    assert np.array(result.zones[0].Q) == pytest.approx(truth, abs=0.15)
    assert result.zones[0].Q[2][:2] == pytest.approx([0, 0], abs=1e-12)


def test_a_wound_body_has_its_axis_in_each_cell():
    def truth(x):
        axis = np.array([x[0] + 1, x[1]]) / np.hypot(x[0] + 1, x[1])
        return 3 * np.eye(2)[..., None] - 2.5 * axis[:, None] * axis

    problem = plate(coefficient=Coefficient(kind="transverse", axis=["x + 1", "y"], per="domain"))
    result = matrixid.identify(measured(problem, truth, 1e-3, C=4.0, h=2.0))
    assert result.zones[0].principal == pytest.approx([3, 0.5], rel=0.02)
    assert error(result.Q, truth) < 0.02


def test_steady_parameters_by_zone_and_experiment_from_ufl_and_callables():
    mesh = box(2, 10)
    x, loss = ufl.SpatialCoordinate(mesh), fem.Constant(mesh, 100.0)
    left = mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1)[:, 0] < 0.5
    readings = Readings(np.random.default_rng(0).uniform(0.05, 0.95, (40, 2)), np.zeros(40))

    def problem(sources, loss, parameters):
        experiments = [
            Experiment(name, source=f, readings=readings)
            for name, f in zip("ab", sources, strict=True)
        ]
        return Problem(
            mesh,
            experiments,
            boundary=[Boundary("y == 0", value=0), Boundary("y == 1", flux=3)],
            equation=Equation(reaction=loss * (1 + x[1]), ambient=1),
            parameters=parameters,
            zones=[
                Group("left", 2, np.flatnonzero(left)),
                Group("right", 2, np.flatnonzero(~left)),
            ],
            coefficient=ISOTROPIC,
        )

    true = problem([lambda x: 20.0 * (x[0] < 0.5) + 5, "12 * y"], 3.0, {})
    data = matrixid.simulate(true, 2.0, noise=1e-3, refine=2).experiments
    parameters = {
        "loss": Parameter(loss),
        "f": Parameter(1, per="zone"),
        "g": Parameter(1, per="experiment"),
    }
    posed = problem([lambda x, f: f, "g * y"], loss, parameters)
    pairs = zip(posed.experiments, data, strict=True)
    result = matrixid.identify(
        replace(posed, experiments=[replace(e, readings=d.readings) for e, d in pairs])
    )
    found = {name: each.value for name, each in result.parameters.items()}
    assert found == pytest.approx(
        {"loss": 3, "f[left]": 25, "f[right]": 5, "g[a]": 1, "g[b]": 12}, rel=0.03
    )
    assert warned(result, "do not determine g[a]")
    assert loss.value == 100


def test_validation_leaves_out_sensors_and_spares_the_states():
    result = matrixid.identify(replace(varying(), coefficient=ISOTROPIC), validate=True)
    assert result.validation.left_out == "sensors"
    assert 1 < result.validation.rms / result.validation.fitted_rms < 1.5
    assert result.state_at("e1", 1.5).x.array == pytest.approx(result.states["e1"].x.array)
    assert result.state_at("e1", 0).x.array == pytest.approx(20)


def test_a_checkpoint_keeps_the_parameters(tmp_path):
    problem, steps, later = replace(varying(), penalty=Penalty(weight=1.0)), [], []
    whole = matrixid.identify(problem, callback=steps.append)
    matrixid.identify(
        replace(problem, solver=matrixid.Solver(max_iterations=2)), checkpoint=tmp_path
    )
    resumed = matrixid.identify(problem, checkpoint=tmp_path, resume=True, callback=later.append)
    assert later[0].step.objective == pytest.approx(steps[2].step.objective, rel=1e-3)
    assert resumed.parameters["h"].value == pytest.approx(whole.parameters["h"].value, rel=1e-3)
    assert cell_values(resumed.Q) == pytest.approx(cell_values(whole.Q), rel=0.01)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_several_ranks_agree_with_one(ranks):
    run_on_ranks(__file__, ranks=ranks)


def heated_and_pumped(comm):
    problem = measured(plate(cells=5, comm=comm), UNIFORM[2], 1e-3, C=4.0, h=2.0)
    well = Well((0.4, 0.5), "1 + t", stop=1, radius=0.08, resistance=0.1)
    logged = Experiment(
        source="x * t + y",
        wells=[well],
        readings=series([well.at], np.linspace(0.1, 1.5, 8)),
    )
    extra = matrixid.simulate(
        replace(problem, experiments=[logged], parameters={"C": 4.0, "h": 2.0}),
        UNIFORM[2],
        refine=1,
    )
    return replace(
        problem,
        experiments=[*problem.experiments, replace(logged, readings=extra.experiments[0].readings)],
        parameters={"C": Parameter(6), "h": Parameter(1.5)},
        data=Data(offsets="experiment", noise=0.05),
        solver=matrixid.Solver(max_iterations=2),
    )


def figures(problem, coefficient):
    result = matrixid.identify(replace(problem, coefficient=coefficient))
    return [result.objective, result.parameters["C"].value, *result.parameters["h"].interval]


if __name__ == "__main__":
    kinds, rank = (ONE, Coefficient(kind="isotropic")), MPI.COMM_WORLD.rank
    shared = heated_and_pumped(MPI.COMM_WORLD)
    together = [figures(shared, each) for each in kinds]
    if rank < len(kinds):
        alone = figures(heated_and_pumped(MPI.COMM_SELF), kinds[rank])
        assert together[rank] == pytest.approx(alone, rel=0.01)
