"""The paper's step beside a bare solve. Only the internal `identify` takes its printed energy."""

from dataclasses import replace
from statistics import median
from time import perf_counter

from mpi4py import MPI

import numpy as np

from benchmarks.measurements.bare import Bare
from matrixid import Solver
from matrixid.inverse.identify import identify
from matrixid.paper import examples, variants


def run(level: int, steps: int, printed: bool) -> dict:
    """Median times of the paper's step and of a bare solve, which take turns.

    The step has the sequences as `printed` in the paper, or else the default ones.
    """
    grid = examples.cube(level, 2, MPI.COMM_WORLD)
    problem = variants.pose(examples.EXAMPLES[1], "printed" if printed else "blind", grid, level)
    solver = problem.solver if printed else Solver(method="relaxed-gradient", start=2.0)
    problem = replace(problem, solver=replace(solver, max_iterations=steps, tolerance=1e-300))
    bare = Bare(grid.mesh)
    bare.set_up(next(iter(bare.solvers)))
    load, marks = bare.load(1.0, 0.0), []

    def take_turn(_: object) -> None:
        began = perf_counter()
        bare.assemble()
        bare.solve(load)
        marks.append((began, perf_counter()))

    energy = {"energy": variants.PrintedEnergy} if printed else {}
    identify(problem, callback=take_turn, uncertainty=False, **energy)
    began, ended = np.transpose(marks)
    return {"step": median(began[1:] - ended[:-1]), "bare": median((ended - began)[1:])}
