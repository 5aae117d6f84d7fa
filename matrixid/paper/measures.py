"""The paper's measures of a computed Q and its state. All calls are collective."""

from collections.abc import Callable, Sequence

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.fem.compiling import compiled_form
from matrixid.fem.fields import as_tensors
from matrixid.fem.grid import Grid
from matrixid.forward.state import StateEquation
from matrixid.linalg import tensors
from matrixid.paper.examples import BOUNDS, Example, interpolant
from matrixid.parallel import largest, total
from matrixid.problem import Problem


def norm(grid: Grid, matrices: NDArray) -> float:
    """The L2 norm of a matrix for each cell."""
    return total(grid.comm, grid.volumes @ (matrices**2).sum(axis=(1, 2))) ** 0.5


def cell_moments(grid: Grid, truth: Callable[[NDArray], NDArray]) -> tuple[NDArray, float]:
    """A tensor field's mean in each cell, and its L2 distance from those means."""
    nodes, weights = map(np.asarray, basix.make_quadrature(grid.mesh.basix_cell(), 8))
    means, squares = np.zeros((grid.cells.owned, grid.dim, grid.dim)), 0.0
    for node, share in zip(nodes, weights / weights.sum(), strict=True):
        points = np.append(1 - node.sum(), node) @ grid.x[grid.corners]
        values = np.moveaxis(truth(points.T), -1, 0)
        means += share * values
        squares += share * norm(grid, values) ** 2
    return means, max(squares - norm(grid, means) ** 2, 0) ** 0.5


class Gauge:
    """Measures any Q on an example's problem, by a state solve of its own."""

    def __init__(self, example: Example, problem: Problem) -> None:
        self._model = StateEquation(problem)
        self.grid = grid = self._model.grid
        self.truth = as_tensors(grid, example.truth, "The truth")
        self.interpolant, self.state = interpolant(grid, example.state), fem.Function(grid.V)
        self._problem = problem
        exact = example.state(ufl.SpatialCoordinate(grid.mesh))
        errors = {"": self.state - self.interpolant, "_exact": self.state - exact}
        self._forms = {
            suffix: [compiled_form(ufl.inner(part, part) * ufl.dx) for part in (e, ufl.grad(e))]
            for suffix, e in errors.items()
        }

    def errors(self, Q: NDArray) -> dict[str, float]:
        """Γ and Δ; then Σ, Ξ and Λ against the interpolant of ū and against ū. Sets `state`."""
        grid, model = self.grid, self._model
        model.set(tensors.to_coordinates(Q, model.frame))
        self.state.x.array[:] = grid.vertices.spread(model.states()[:, 0])
        errors = {
            "coefficient_l2": norm(grid, Q - self.truth),
            "coefficient_max": largest(grid.comm, abs(Q - self.truth)),
        }
        for suffix, forms in self._forms.items():
            values, slopes = total(grid.comm, [fem.assemble_scalar(form) for form in forms])
            squares = {"state_l2": values, "state_h1": values + slopes, "state_seminorm": slopes}
            errors |= {name + suffix: float(square) ** 0.5 for name, square in squares.items()}
        return errors

    def tolerance(self, Q: NDArray, rho: float, gamma: float) -> float:
        """The stopping measure ‖Q − P(Q − γ G)‖, for the Q whose `errors` were taken last."""
        grid, readings = self.grid, self._problem.experiments[0].readings
        assert isinstance(readings, fem.Function)
        z, u = (
            grid.gradients(f.x.array[: grid.vertices.owned, None]) for f in (readings, self.state)
        )
        G = z @ z.mT - u @ u.mT + 2 * rho * Q
        return norm(grid, Q - tensors.project(Q - gamma * G, *BOUNDS))


def orders(sizes: Sequence[float], errors: Sequence[float]) -> list[float]:
    """The order of convergence from each row to the next, and NaN for the first."""
    with np.errstate(all="ignore"):
        return [np.nan, *(np.diff(np.log(errors)) / np.diff(np.log(sizes))).tolist()]
