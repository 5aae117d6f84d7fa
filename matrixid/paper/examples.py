"""The paper's two examples on (−1, 1)², and the first one's analogue on (−1, 1)³."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.fem.fields import as_tensors
from matrixid.fem.grid import Grid
from matrixid.forward import forms
from matrixid.linalg import tensors
from matrixid.meshing import box

BOUNDS = (0.05, 10.0)
#: Example 1's flux is a piecewise polynomial, whose kinks need many points.
_FLUX_DEGREE = 8


def cube(level: int, dim: int, comm: MPI.Comm) -> Grid:
    """(−1, 1)ᵈ with `level` segments on each side. Collective."""
    return Grid(box([[-1] * dim, [1] * dim], comm, cells=[level] * dim).mesh)


def mesh_size(level: int, dim: int = 2) -> float:
    """h, the cells' diameter."""
    return 2 * dim**0.5 / level


def exact_state(x: Any, dim: int) -> Any:
    """ū, for an array of shape (3, n) or for UFL's coordinates."""
    return prod(1 - x[i] ** 2 for i in range(dim))


def interpolant(grid: Grid, field: Callable[[NDArray], NDArray]) -> fem.Function:
    return grid.state_function(field(grid.x[: grid.vertices.owned].T))


@dataclass(frozen=True)
class Example:
    """A truth Q†, as f(x) of shape (d, d, n), and the load under which its state is ū."""

    dim: int
    truth: Callable[[NDArray], NDArray]
    source: Callable[[Grid], ufl.Form]

    def state(self, x: Any) -> Any:
        return exact_state(x, self.dim)


def _projected_dyad(dim: int) -> Example:
    """Q† = P(∇ū⊗∇ū), which meets the projected source condition with w = ū."""

    def truth(x: NDArray) -> NDArray:
        others = [exact_state(np.delete(x[:dim], i, axis=0), dim - 1) for i in range(dim)]
        slope = (-2 * x[:dim] * others).T
        dyads = slope[:, :, None] * slope[:, None, :]
        return np.moveaxis(tensors.project(dyads, *BOUNDS), 0, -1)

    def source(grid: Grid) -> ufl.Form:
        slope = ufl.grad(exact_state(ufl.SpatialCoordinate(grid.mesh), dim))
        along = ufl.max_value(BOUNDS[0], ufl.min_value(ufl.dot(slope, slope), BOUNDS[1]))
        test = ufl.grad(ufl.TestFunction(grid.V))
        return along * ufl.dot(slope, test) * ufl.dx(degree=_FLUX_DEGREE)

    return Example(dim, truth, source)


def inclusions(x: NDArray) -> NDArray:
    """Example 2's Q†: a square in q11, a diamond in q12 and a disc in q22."""
    # Cell centres fall on the diamond's edge, and rounding must not decide their side.
    edge, a, b = 0.5 + 1e-12, abs(x[0]), abs(x[1])
    q12 = np.where(a + b <= edge, 1.0, 0.0)
    q11 = np.where(np.maximum(a, b) <= edge, 3.0, 1.0)
    return np.array([[q11, q12], [q12, np.where(np.hypot(a, b) <= edge, 4.0, 2.0)]])


def _stiffness_times_state(grid: Grid) -> ufl.Form:
    """F = K U, so that the interpolant of ū is exactly the discrete state of Q†."""
    Q = grid.cell_function(as_tensors(grid, inclusions, "The truth"))
    state = interpolant(grid, lambda x: exact_state(x, 2))
    return forms.diffusion(Q, state, ufl.TestFunction(grid.V))


EXAMPLES = {1: _projected_dyad(2), 2: Example(2, inclusions, _stiffness_times_state)}
EXAMPLE_3D = _projected_dyad(3)
