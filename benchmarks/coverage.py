"""How often a pumping test's intervals hold the truth, under noise that is not always white.

python -m benchmarks.coverage [DRAWS]
"""

import sys
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import signal, special

import matrixid
from matrixid import Coefficient, Equation, Experiment, Parameter, Problem, Readings, Well

SENSORS, TIMES, NOISE, STORAGE, RATE = 6, 30, 0.01, 2e-4, 0.01
#: By anisotropy ratio. Even draws have the first, and odd ones the second.
TRUTHS = {1: 4e-3 * np.eye(2), 3: 1e-3 * np.array([[5, np.sqrt(3)], [np.sqrt(3), 3]])}
LEAST_COVERAGE = {"white": 0.90, "drifting": 0.88, "offset for each sensor": 0.88}


def noise(kind: str, random: np.random.Generator) -> NDArray:
    white = random.normal(0, NOISE, (SENSORS, 10 * TIMES))
    if kind == "drifting":  # AR(1) at 0.95, past its start
        return signal.lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], white)[:, -TIMES:].ravel()
    offsets = 0 if kind == "white" else random.normal(0, 2 * NOISE, (SENSORS, 1))
    return (white[:, :TIMES] + offsets).ravel()


def plan() -> Problem:
    turns = 2.4 * np.arange(SENSORS)
    wells = np.linspace(25, 70, SENSORS)[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    times = np.tile(np.geomspace(100, 1e4, TIMES), SENSORS)
    readings = Readings(wells.repeat(TIMES, axis=0), np.zeros(len(times)), times=times)
    tests = [Experiment(wells=[Well((0, 0), RATE)], readings=readings)]
    return Problem(
        matrixid.unbounded_mesh("plane", tests, reach=30, size=20),
        tests,
        unbounded="plane",
        equation=Equation(storage="S"),
        parameters={"S": Parameter(1e-3)},
        coefficient=Coefficient(per="domain"),
    )


def draw(problem: Problem, Q: NDArray, errors: NDArray) -> list[bool]:
    """Whether the intervals of the mean, q11 and S hold, and the verdict on anisotropy."""
    (test,), mean = problem.experiments, np.sqrt(np.linalg.det(Q))
    points, times = test.readings.points, test.readings.times
    squares = np.einsum("ni,ij,nj->n", points, np.linalg.inv(Q), points)
    u = RATE / (4 * np.pi * mean) * special.exp1(STORAGE * squares / (4 * times)) + errors
    test = replace(test, readings=replace(test.readings, values=u))
    result = matrixid.identify(replace(problem, experiments=[test]))
    (zone,) = result.zones
    intervals = zone.intervals["mean"], zone.intervals["q11"], result.parameters["S"].interval
    pairs = zip(intervals, (mean, Q[0, 0], STORAGE), strict=True)
    return [*(low <= truth <= high for (low, high), truth in pairs), zone.anisotropic]


def main(draws: int = 200) -> bool:
    problem, truths, met = plan(), list(TRUTHS.values()), True
    print("| Noise | Mean | q11 | S | Isotropic, called anisotropic | Ratio 3, found |")
    print("|---" * 6 + "|")
    for kind, least in LEAST_COVERAGE.items():
        found = np.array(
            [
                draw(problem, truths[k % 2], noise(kind, np.random.default_rng(k)))
                for k in range(draws)
            ]
        )
        held, false, true = found[:, :3].mean(axis=0), found[::2, 3].mean(), found[1::2, 3].mean()
        print(
            f"| {kind} | {' | '.join(f'{share:.1%}' for share in (*held, false, true))} |",
            flush=True,
        )
        met &= held.min() >= least and false <= 0.1 and true >= 0.9
        met &= kind != "white" or held.max() <= 0.99
    return met


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
