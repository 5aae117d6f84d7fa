"""The three ways to run an example, as ordinary problems."""

from collections.abc import Callable
from dataclasses import replace

from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.inverse.misfits.energy import Energy
from matrixid.paper.examples import BOUNDS, Example, interpolant, mesh_size
from matrixid.problem import Boundary, Coefficient, Experiment, Penalty, Problem, Solver

VARIANTS = ("printed", "tabulated", "blind")
#: What stands beside every figure of a variant.
LABELS = {
    "printed": "The true Q is the prior Q*, so these are not identification errors.",
    "tabulated": "The true Q is the prior Q*, so these are not identification errors.",
    "blind": "The minimiser itself, found without the true Q.",
}


def weight(level: int) -> float:
    return 0.001 * mesh_size(level)


def noise(level: int) -> float:
    """δ, the H1 norm of (x + y) / level."""
    return (32 / 3) ** 0.5 / level


def gamma(level: int, m: int) -> float:
    return 100 * m * weight(level) / (2 * m + 1)


def convex_problem(
    example: Example, grid: Grid, z: Callable[[NDArray], NDArray], rho: float
) -> Problem:
    """The paper's problem for readings z, which also give the boundary values. It is blind."""
    experiment = Experiment("u", source=example.source(grid), readings=interpolant(grid, z))
    return Problem(
        grid.mesh,
        [experiment],
        boundary=[Boundary(value=z)],
        coefficient=Coefficient(bounds=BOUNDS, prior=0.0),
        penalty=Penalty(kind="l2", scale="linear", weight=rho),
    )


def pose(example: Example, variant: str, grid: Grid, level: int) -> Problem:
    """`printed` and `tabulated` differ in α alone. Both need `PrintedEnergy` to be the paper's."""
    rho = weight(level)
    blind = convex_problem(example, grid, lambda x: example.state(x) + (x[0] + x[1]) / level, rho)
    if variant == "blind":
        return blind
    solver = Solver(
        method="relaxed-gradient",
        start=2.0,
        anchor=example.truth,
        alpha=1 / 3 if variant == "tabulated" else lambda m: 1 / (100 * m),
        beta=lambda m: 100 * m * rho / (3 * m + 1),
        gamma=lambda m: gamma(level, m),
        tolerance=1e-6,
        max_iterations=500,
    )
    return replace(blind, boundary=[Boundary(value=0.0)], solver=solver)


class PrintedEnergy(Energy):
    """Leaves z as read on the Dirichlet boundary, as the paper's examples do.

    Its G is then no gradient, so it suits only `relaxed-gradient`, and certifies nothing.
    """

    convex = False

    def _admissible(self, fields: NDArray) -> NDArray:
        return fields
