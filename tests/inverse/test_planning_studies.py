"""What planned sensors are worth, beside random and evenly spread ones. `-s` shows the figures."""

from dataclasses import replace

import numpy as np
import pytest
from planned import TENSOR, Dense, blank, in_line, places, read, square, with_sensors
from scipy.spatial.distance import cdist

import matrixid
from matrixid import Readings
from matrixid.fem.grid import Grid

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(3))
def test_five_sensors_beat_the_best_of_forty_random_sets(shared, seed):
    problem, rng = matrixid.load(shared / "cases/rough/problem.toml"), np.random.default_rng(seed)
    kept = rng.choice(36, 10, replace=False)
    experiments = [
        replace(e, readings=Readings(e.readings.points[kept], e.readings.values[kept]))
        for e in problem.experiments
    ]
    problem = replace(problem, experiments=experiments)
    plan, dense = matrixid.plan(problem, 5), Dense(problem)
    planned, *random = (
        1 - dense.left(with_sensors(problem, each))
        for each in (places(plan), *rng.uniform(2, 98, (40, 5, 2)))
    )
    predicted = 1 - plan.proposals[-1].variance_left
    print(f"{predicted=:.3f} {planned=:.3f} best={max(random):.3f} mean={np.mean(random):.3f}")
    assert planned > max(random)


@pytest.fixture(scope="module")
def falls():
    """Each truth has an exponential covariance, and its own ten sensors at random places."""
    base, errors, predicted = square(24), [], []
    centres = Grid(base.mesh).centres
    root = 0.7 * np.linalg.cholesky(np.exp(-cdist(centres, centres) / 0.25))
    even = [[0.5, 0.5], [0.17, 0.17], [0.83, 0.17], [0.17, 0.83], [0.83, 0.83]]
    for seed in range(20):
        rng = np.random.default_rng(seed)
        truth, sensors = root @ rng.normal(size=len(root)), rng.uniform(0.05, 0.95, (15, 2))
        experiments = [replace(e, readings=blank(sensors[:10])) for e in base.experiments]
        before = replace(base, experiments=experiments)
        result = matrixid.identify(read(before, np.exp(truth), seed), uncertainty=False)
        plan = matrixid.plan(result.problem, 5, result=result)
        refits = [  # The first ten sensors keep their readings, since noise goes by the row.
            matrixid.identify(
                read(with_sensors(before, at), np.exp(truth), seed), uncertainty=False
            )
            for at in (places(plan), sensors[10:], even)
        ]
        errors.append([np.mean((np.log(r.Q.x.array[::4]) - truth) ** 2) for r in (result, *refits)])
        predicted.append(1 - plan.proposals[-1].variance_left)
    first, *after = np.mean(errors, axis=0)
    (planned, random, spread), promised = 1 - np.array(after) / first, np.mean(predicted)
    print(f"{promised=:.3f} {planned=:.3f} {random=:.3f} {spread=:.3f}")
    return promised, planned, random, spread


def test_planned_readings_lower_the_true_error_most(falls):
    _, planned, random, spread = falls
    assert planned > max(random, spread)


def test_the_true_error_falls_by_within_a_third_of_the_prediction(falls):
    promised, planned, *_ = falls
    assert planned == pytest.approx(promised, rel=1 / 3)


def test_wells_off_the_line_determine_the_tensor():
    measured = read(in_line(), TENSOR)
    plan = matrixid.plan(measured, 2)
    assert all(abs(y) > 0.3 * abs(x) for x, y in places(plan))
    assert not any("Even with" in each for each in plan.warnings)
    extended = in_line([(10, 0), (25, 0), *places(plan)])
    (zone,) = matrixid.identify(read(extended, TENSOR, refine=1)).zones
    print(plan, zone, sep="\n")
    assert zone.anisotropic
    np.testing.assert_allclose(zone.Q, TENSOR, atol=0.06)
