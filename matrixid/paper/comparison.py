"""Example 2's tensor, blind, from one experiment and from several."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

from numpy.typing import NDArray

from matrixid import api
from matrixid.errors import InputError
from matrixid.fem.grid import Grid
from matrixid.files.results.grid import cell_values
from matrixid.paper.examples import cube, inclusions
from matrixid.paper.measures import cell_moments, norm
from matrixid.paper.reproduction import checked_levels
from matrixid.paper.table import Row, Table
from matrixid.problem import Boundary, Experiment, Field, Penalty, Problem

#: Each experiment's source and boundary values. The first is most like the paper's.
_DRIVES: dict[str, tuple[Field, Field]] = {
    "heated": (4.0, 0.0),
    "along x": (0.0, lambda x: x[0]),
    "along y": (0.0, lambda x: x[1]),
    "saddle": (0.0, lambda x: x[0] * x[1]),
    "turned saddle": (0.0, lambda x: (x[0] ** 2 - x[1] ** 2) / 2),
    "heated unevenly": (lambda x: 12 * x[0], 0.0),
}
_COUNTS, _NOISE = (1, 2, 3, 6), "0.1%"


def inclusions_problem(
    experiments: int = 6, level: int = 48, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Problem:
    """Example 2's body in 1 to 6 experiments, with the `tv` penalty. Collective.

    The readings come from a mesh twice as fine, with 0.1% noise. The problem holds no truth.
    """
    if experiments not in range(1, len(_DRIVES) + 1):
        raise InputError(f"experiments is {experiments!r}. Give a number from 1 to 6.")
    planned = [
        Experiment(name, source=source, boundary=[Boundary(value=value)])
        for name, (source, value) in list(_DRIVES.items())[:experiments]
    ]
    mesh = cube(checked_levels([level], 2, comm)[0], 2, comm).mesh
    problem = Problem(mesh, planned, penalty=Penalty(kind="tv"))
    return api.simulate(problem, inclusions, noise=_NOISE, refine=1)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Table):
    """A row for each number of experiments, with the tensors found on `grid`."""

    grid: Grid
    truth: NDArray
    found: dict[int, NDArray]


def compare_experiments(
    level: int, comm: MPI.Comm, callback: Callable[[Row], object]
) -> Comparison:
    """The error against the truth's cell means, for more and more experiments. Collective."""
    rows, found = [], {}
    for count in _COUNTS:
        problem = inclusions_problem(count, level, comm=comm)
        result, grid = api.identify(problem, uncertainty=False), Grid(problem.mesh)
        found[count], truth = cell_values(result.Q), cell_moments(grid, inclusions)[0]
        rows.append(
            {
                "experiments": count,
                "level": level,
                "iterations": result.iterations,
                "converged": result.converged,
                "relative_error": norm(grid, found[count] - truth) / norm(grid, truth),
            }
        )
        callback(rows[-1])
    title = f"Example 2's tensor, blind, at level {level} with the tv penalty and {_NOISE} noise."
    shown = {
        "experiments": "experiments",
        "iterations": "steps",
        "relative_error": "L2 error / ‖Q†‖",
    }
    return Comparison(title, rows, shown, grid, truth, found)
