"""Plans against dense algebra, and against fits of the readings that they propose."""

import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from planned import (
    PUMPS,
    SENSORS,
    TENSOR,
    Dense,
    blank,
    bump,
    in_line,
    places,
    read,
    square,
    with_sensors,
)
from ranks import run_on_ranks
from scipy.spatial.distance import cdist, pdist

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
    Readings,
    Well,
)

TIMES = np.geomspace(0.003, 0.3, 20)
ONE_TENSOR = Coefficient(per="domain", prior=TENSOR)


def width(interval):
    return np.log(interval[1] / interval[0])


def with_wells(problem, points):
    first = problem.experiments[0]
    added = [replace(first, wells=[Well(at, 1.0)]) for at in points]
    return replace(problem, experiments=[*problem.experiments, *added])


@pytest.fixture(scope="module")
def fitted():
    problem = read(square(), bump)
    return problem, matrixid.identify(problem, uncertainty=False), Dense(problem)


def test_sensors_remove_what_is_predicted_and_more_than_random_ones(fitted):
    problem, result, dense = fitted
    plan = matrixid.plan(problem, 4, result=result)
    left = [each.variance_left for each in plan.proposals]
    assert left == sorted(left, reverse=True)
    exact = dense.left(with_sensors(problem, places(plan)))
    assert 1 - left[-1] == pytest.approx(1 - exact, rel=0.15)
    sets = np.random.default_rng(0).uniform(0.05, 0.95, (10, 4, 2))
    assert exact < min(dense.left(with_sensors(problem, each)) for each in sets)
    assert np.nanmax(plan.worth["sensor"]) == pytest.approx(1 - left[0])


@pytest.mark.parametrize("value", [0.0, "2 * x"])
def test_wells_remove_what_is_predicted_whatever_else_drives_the_flow(value):
    problem = read(square(boundary=[Boundary(value=value)]), bump)
    plan = matrixid.plan(problem, 1, wells=2)
    assert [each.kind for each in plan.proposals] == ["sensor", "well", "well"]
    extended = with_wells(with_sensors(problem, places(plan)), places(plan, "well"))
    dense, (first, *_, last) = Dense(problem), plan.proposals
    exact = dense.left(with_sensors(problem, places(plan))) - dense.left(extended)
    assert first.variance_left - last.variance_left == pytest.approx(exact, rel=0.25)


def test_time_series_remove_what_is_predicted():
    problem = square(12, TIMES, equation=Equation(storage=1.0), data=Data(noise=0.005))
    problem = read(replace(problem, experiments=problem.experiments[:2]), bump)
    plan = matrixid.plan(problem, 2)
    exact = Dense(problem).left(with_sensors(problem, places(plan)))
    assert 1 - plan.proposals[-1].variance_left == pytest.approx(1 - exact, rel=0.25)


def test_a_focus_draws_the_sensors_to_it(fitted):
    problem, result, dense = fitted

    def corner(x):
        return (x[0] > 0.7) & (x[1] < 0.3)

    plan = matrixid.plan(problem, 2, result=result, focus="(x > 0.7) & (y < 0.3)")
    assert cdist(places(plan), [[0.85, 0.15]]).max() < 0.3
    exact = dense.left(with_sensors(problem, places(plan)), corner)
    assert 1 - plan.proposals[-1].variance_left == pytest.approx(1 - exact, rel=0.15)
    cells = np.flatnonzero(corner(dense.objective.model.grid.centres.T))
    grouped = replace(problem, groups=[Group("corner", 2, cells)])
    for focus in (corner, "corner"):
        assert matrixid.plan(grouped, 2, result=result, focus=focus).proposals == plan.proposals


def test_no_place_is_proposed_that_cannot_be_used(fitted):
    problem, result, _ = fitted
    at = places(matrixid.plan(problem, 40, result=result))
    assert at.min() > 0 and at.max() < 1
    assert cdist(at, PUMPS).min() > 1.5 / 20
    assert min(cdist(at, SENSORS).min(), pdist(at).min()) > 0.02
    listed = [[0, 0.5], [0.271, 0.26], SENSORS[1], [0.9, 0.55]]
    plan = matrixid.plan(problem, 1, result=result, candidates=listed)
    assert plan.proposals[0].at == (0.9, 0.55)
    assert "3 of the candidates cannot be used" in plan.notes[0]


def test_a_sensor_beside_another_is_promised_little():
    """With independent errors alone, the second would remove over half of what the first does."""
    problem = square(coefficient=Coefficient(kind="isotropic", per="domain", prior=1.0))
    plan = matrixid.plan(problem, 2, candidates=[[0.5, 0.87], [0.525, 0.87]])
    first, second = -np.diff([1, *(each.variance_left for each in plan.proposals)])
    assert 0 < second < 0.2 * first


def test_wells_in_line_are_caught_before_the_test_is_run():
    single = matrixid.plan(in_line(prior=2.0), 1)
    assert "do not determine" in single.warnings[0] and "Even with" in single.warnings[1]
    assert single.proposals[0].variance_left > 0.3
    ((x, y),) = places(single)
    assert abs(y) > 0.3 * abs(x)


def halves():
    body = square(coefficient=Coefficient(kind="isotropic", per="zone", prior=1.0))
    left = mesh.locate_entities(body.mesh, 2, lambda x: x[0] < 0.501)
    right = np.setdiff1d(np.arange(800), left)
    return replace(body, zones=[Group("left", 2, left), Group("right", 2, right)])


def rates():
    problem = square(coefficient=ONE_TENSOR)
    pump = Experiment(wells=[Well(PUMPS[0], "P")], readings=blank(SENSORS))
    experiments = [pump, *problem.experiments[1:]]
    return replace(problem, experiments=experiments, parameters={"P": Parameter(1.0)})


def insulated():
    problem = square(coefficient=ONE_TENSOR, boundary=[])
    pairs = [[Well(PUMPS[k], 1.0), Well(PUMPS[3 - k], -1.0)] for k in range(2)]
    return replace(
        problem, experiments=[Experiment(wells=w, readings=blank(SENSORS)) for w in pairs]
    )


def stored():
    unknown = {"equation": Equation(storage="S"), "parameters": {"S": Parameter(2.0)}}
    return square(12, TIMES, coefficient=ONE_TENSOR, **unknown)


def cube():
    points = np.random.default_rng(0).uniform(0.2, 0.8, (8, 3))
    experiments = [Experiment(source=f, readings=blank(points)) for f in (10.0, "30 * x * z")]
    body = mesh.create_unit_cube(MPI.COMM_WORLD, 6, 6, 6)
    coefficient = Coefficient(kind="diagonal", per="domain", prior=np.diag([1.0, 2.0, 4.0]))
    return replace(
        square(coefficient=ONE_TENSOR), mesh=body, experiments=experiments, coefficient=coefficient
    )


FEW_UNKNOWNS = {
    "zones": halves,
    "rates": rates,
    "insulated": insulated,
    "offsets": lambda: square(coefficient=ONE_TENSOR, data=Data(noise=0.002, offsets="experiment")),
    "loggers' offsets": lambda: replace(stored(), data=Data(noise=0.002, offsets="sensor")),
    "storage": stored,
    "3D": cube,
}


@pytest.mark.parametrize("make", FEW_UNKNOWNS.values(), ids=FEW_UNKNOWNS)
def test_intervals_before_any_reading_are_those_of_the_fit(make):
    """A given weight of 0 keeps the fit from adding the mesh's error to its intervals."""
    problem = replace(make(), penalty=Penalty(weight=0.0))
    plan = matrixid.plan(problem, 2)
    for when, posed in (("present", problem), ("proposed", with_sensors(problem, places(plan)))):
        result = matrixid.identify(matrixid.simulate(posed, problem.coefficient.prior))
        found = {name: each.interval for name, each in result.parameters.items()}
        for zone in result.zones:
            found["mean of Q" + f" in {zone.name}" * (len(result.zones) > 1)] = zone.intervals[
                "mean"
            ]
        for name, interval in found.items():
            predicted = getattr(plan.intervals[name], when)
            assert width(predicted) == pytest.approx(width(interval), rel=0.2), (when, name)


def test_the_models_error_widens_the_intervals_as_it_does_the_fits():
    problem = read(stored(), bump)  # One tensor cannot fit this body.
    result = matrixid.identify(problem)
    plan = matrixid.plan(problem, 2, result=result)
    assert "The model's error shows" in plan.notes[0]
    assert plan.intervals["S"].present == result.parameters["S"].interval
    assert 0.3 < width(plan.intervals["S"].proposed) / width(plan.intervals["S"].present) < 1


def test_a_parameter_can_be_the_focus_beside_a_field():
    problem = replace(rates(), coefficient=Coefficient(kind="isotropic", prior=1.0))
    plan, overall = (matrixid.plan(problem, 2, focus=focus) for focus in ("P", None))
    own = plan.intervals["P"]
    shrunk = (width(own.proposed) / width(own.present)) ** 2
    assert shrunk == pytest.approx(plan.proposals[-1].variance_left, rel=0.02)
    assert width(own.proposed) < width(overall.intervals["P"].proposed)


def test_a_plan_can_start_from_no_sensors_and_says_what_it_guessed():
    experiments = [Experiment(wells=[Well(at, 1.0)]) for at in PUMPS]
    problem = replace(square(coefficient=Coefficient(), data=Data()), experiments=experiments)
    plan = matrixid.plan(problem, 4, wells=1)
    assert len(plan.sensors) == 0 and plan.proposals[-1].variance_left < 0.8
    assert pdist(places(plan)).min() > 0.2
    assert ["Q was taken" in plan.warnings[0], "noise was taken" in plan.warnings[1]] == [True] * 2


def test_a_full_field_leaves_little_to_a_sensor():
    experiments = [Experiment(source=f) for f in (10.0, "40 * x * y")]
    problem = read(replace(square(12), experiments=experiments), bump)
    assert 0.97 < matrixid.plan(problem, 1).proposals[0].variance_left < 1


def test_bad_requests_are_refused(fitted):
    problem, result, _ = fitted
    other_rate = replace(problem.experiments[0], wells=[Well(PUMPS[0], 2.0)])
    others = {
        "its mesh differs": read(square(10), bump),
        "its readings differ": read(problem, bump, seed=1),
        "its experiments differ": with_wells(problem, [[0.9, 0.9]]),
        "its unknowns differ": replace(problem, coefficient=Coefficient()),
        "sources differ": replace(problem, experiments=[other_rate, *problem.experiments[1:]]),
    }
    for message, other in others.items():
        with pytest.raises(InputError, match=f"another problem.*{message}"):
            matrixid.plan(other, result=result)
    for message, options in {
        r"\(1.5, 0.5\) is outside the body": {"candidates": [[0.5, 0.9], [1.5, 0.5]]},
        r"shape \(n, 2\)": {"candidates": [0.5, 0.5]},
        "focus is empty": {"focus": "x > 2"},
        "no group of cells": {"focus": "clay"},
        "room for only 1 of the 2": {"sensors": 2, "candidates": [[0.9, 0.55]] * 2},
        "sensors": {"sensors": -1},
    }.items():
        with pytest.raises(InputError, match=message):
            matrixid.plan(problem, result=result, **options)
    with pytest.raises(InputError, match="no experiment has a well that could run alone"):
        matrixid.plan(insulated(), wells=1)


def test_the_plan_does_not_depend_on_units(fitted):
    problem, result, _ = fitted
    body = mesh.create_rectangle(MPI.COMM_WORLD, [[5e5, 0], [5e5 + 1e3, 1e3]], [20, 20])

    def moved(points):
        return 1e3 * np.array(points) + [5e5, 0]

    experiments = [
        Experiment(
            wells=[Well(moved(at), 1e-8)],
            readings=Readings(moved(SENSORS), 1e-3 * e.readings.values),
        )
        for at, e in zip(PUMPS, problem.experiments, strict=True)
    ]
    coefficient = Coefficient(kind="isotropic", prior=1e-5)
    scaled = replace(
        problem, mesh=body, experiments=experiments, coefficient=coefficient, data=Data(noise=2e-6)
    )
    plan, same = matrixid.plan(problem, 3, result=result), matrixid.plan(scaled, 3)
    np.testing.assert_allclose(places(same), moved(places(plan)))
    assert same.proposals[-1].variance_left == pytest.approx(plan.proposals[-1].variance_left, 1e-3)


def plans():
    made = [
        matrixid.plan(read(square(), bump), 2, wells=1),
        matrixid.plan(stored(), 1, wells=1, focus="S"),
        matrixid.plan(insulated(), 1, candidates=[[0.9, 0.1], [0.1, 0.9]]),
    ]
    return [[*each.at, each.variance_left] for plan in made for each in plan.proposals]


def test_three_ranks_plan_as_one_does():
    printed = run_on_ranks(__file__, ranks=3)
    np.testing.assert_allclose(json.loads(printed), plans(), atol=2e-3)


if __name__ == "__main__":
    found = plans()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
