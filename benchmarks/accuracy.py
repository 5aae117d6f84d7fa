"""The automatic weight against the best of a sweep, and the coverage of the 95% intervals.

python -m benchmarks.accuracy [weights] [coverage]
"""

import sys
from collections import defaultdict
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from numpy.typing import NDArray

import matrixid
from benchmarks import problems
from matrixid import (
    Boundary,
    Coefficient,
    Data,
    Experiment,
    Penalty,
    Problem,
    Readings,
    Well,
)
from matrixid.fem.fields import as_tensors
from matrixid.fem.grid import Grid
from matrixid.linalg import tensors

RATIO_TARGET = 1.3
COVERAGE_TARGET = (0.90, 0.99)
ZONES = np.array([[[2.0, 0.6], [0.6, 1.0]], [[0.5, -0.1], [-0.1, 1.2]], [[3.0, 0.9], [0.9, 1.4]]])


def relative_error(problem: Problem, truth: problems.Truth) -> tuple[float, float]:
    """The identified tensor's relative L2 error, and the weight that gave it."""
    result, grid = matrixid.identify(problem, uncertainty=False), Grid(problem.mesh)
    found, true = (as_tensors(grid, each, "Q") for each in (result.Q, truth))
    distance, size = (grid.volumes @ (each**2).sum(axis=(1, 2)) for each in (found - true, true))
    return float(np.sqrt(distance / size)), result.weight


def weights() -> bool:
    print("| Problem | Default | `smooth` | Best of the sweep | Its weight's factor | Ratios |")
    print("|---" * 6 + "|")
    met = True
    for build in (problems.wound_bracket, problems.river_aquifer, problems.brain_tissue):
        try:
            problem, truth, noise = build()
        except FileNotFoundError as absent:
            print(f"| {build.__name__} | skipped: {absent.filename} is absent | | | | |")
            continue
        # The default may choose a Matérn prior, whose weight would centre the sweep wrongly.
        default, _ = relative_error(problem, truth)
        smooth, weight = relative_error(replace(problem, penalty=Penalty(kind="smooth")), truth)
        stated, sweep = replace(problem, data=Data(noise=noise)), {}
        for factor in 10 ** np.linspace(-1.5, 1.5, 7):
            penalty = Penalty(kind="smooth", weight=factor * weight)
            sweep[factor], _ = relative_error(replace(stated, penalty=penalty), truth)
        factor, best = min(sweep.items(), key=lambda item: item[1])
        met &= max(default, smooth) <= RATIO_TARGET * best
        errors = (f"{each:.1%}" for each in (default, smooth, best))
        cells = build.__name__.replace("_", " "), *errors, f"{factor:.2g}"
        print(f"| {' | '.join(cells)} | {default / best:.2f}, {smooth / best:.2f} |", flush=True)
    return met


def zoned_problem() -> Problem:
    """Three anisotropic strips, and six pumping tests read without noise at 20 sensors."""

    def strip(x: NDArray) -> NDArray:
        return (3 * x[0]).astype(np.int32).clip(0, 2)

    body = mesh.create_unit_square(MPI.COMM_SELF, 48, 48)
    cells = np.arange(body.topology.index_map(2).size_local, dtype=np.int32)
    zones = mesh.meshtags(body, 2, cells, strip(mesh.compute_midpoints(body, 2, cells).T))
    points = np.array([[x, y] for x in (1, 3, 6, 9, 11) for y in (1, 5, 7, 11)]) / 12
    wells = np.array([[2, 3], [6, 9], [10, 3], [2, 9], [6, 3], [10, 9]]) / 12
    readings = Readings(points, np.zeros(len(points)))
    problem = Problem(
        body,
        [Experiment(wells=[Well(at, 1.0)], readings=readings) for at in wells],
        boundary=[Boundary(value=0.0)],
        zones=zones,
        coefficient=Coefficient(per="zone"),
    )
    return matrixid.simulate(problem, lambda x: np.moveaxis(ZONES[strip(x)], 0, -1), refine=1)


def coverage(draws: int = 200, noise: float = 0.002) -> dict[str, float]:
    """How often each kind of interval holds the truth, over the draws and the zones."""
    exact, hits = zoned_problem(), defaultdict(list)
    for seed in range(draws):
        random = np.random.default_rng(seed)
        experiments = []
        for each in exact.experiments:
            values = each.readings.values + random.normal(0, noise, len(each.readings.values))
            experiments.append(replace(each, readings=replace(each.readings, values=values)))
        result = matrixid.identify(replace(exact, experiments=experiments, data=Data(noise=noise)))
        for zone, Q in zip(result.zones, ZONES, strict=True):
            (first, second), _, angle = tensors.principal_axes(Q)
            true = {name: Q[place] for name, place in tensors.components(2).items()}
            true |= {"principal1": first, "principal2": second, "ratio": first / second}
            true["angle"] = zone.angle + (angle - zone.angle + 90) % 180 - 90
            for name, value in true.items():
                hits[name].append(zone.intervals[name][0] <= value <= zone.intervals[name][1])
    return {name: float(np.mean(each)) for name, each in hits.items()}


def main(parts: list[str]) -> bool:
    met = weights() if "weights" in parts else True
    if "coverage" in parts:
        shares = coverage()
        print(f"\n| {' | '.join(shares)} |\n{'|---' * len(shares)}|")
        print(f"| {' | '.join(f'{share:.1%}' for share in shares.values())} |")
        met &= all(COVERAGE_TARGET[0] <= each <= COVERAGE_TARGET[1] for each in shares.values())
    return met


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:] or ["weights", "coverage"]))
