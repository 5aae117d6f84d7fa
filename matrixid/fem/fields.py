"""Users' numbers, callables, Functions and UFL expressions, evaluated on a grid."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import InputError
from matrixid.fem.compiling import retried
from matrixid.fem.grid import Grid, place
from matrixid.fem.sampling import sample
from matrixid.parallel import agreed

#: A scalar in space: a number, a UFL expression or Function, or f(x) with x of shape (3, n).
Field: TypeAlias = float | ufl.core.expr.Expr | Callable[[NDArray], ArrayLike]
#: A tensor in space: a number (times I), a matrix, a UFL expression or Function, or f(x) that
#: returns shape (n,) or (d, d, n).
Tensor: TypeAlias = Field | ArrayLike


def is_ufl(field: object) -> bool:
    return isinstance(field, ufl.core.expr.Expr)


def at_points(field: Field, points: NDArray, name: str) -> NDArray:
    """A number or a callable at points of shape (n, d)."""
    values = _call(field, points) if callable(field) else field
    try:
        values = np.broadcast_to(np.asarray(values, dtype=float), len(points))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} is no scalar field. Give a number, a UFL expression, or a function that "
            "takes x of shape (3, n) and returns n values."
        ) from None
    _check_finite(values, points, name)
    return values


def at_vertices(grid: Grid, field: Field, chosen: NDArray, cells: NDArray, name: str) -> NDArray:
    """A UFL expression's mean over these cells at the chosen owned vertices. Collective."""
    values = np.zeros(grid.corners.shape)
    values[cells] = _evaluate(grid, field, grid.V.element.interpolation_points, cells, name)
    used = np.isin(np.arange(grid.cells.owned), cells)[:, None]
    means = grid.add_at_corners(values)[chosen] / grid.add_at_corners(used)[chosen]
    with agreed(grid.comm):
        _check_finite(means, grid.x[: grid.vertices.owned][chosen], name)
    return means


def in_cells(grid: Grid, field: Any, name: str) -> NDArray:
    """A field at the centre of each owned cell. Collective."""
    if is_ufl(field):
        centre, cells = np.full((1, grid.dim), 1 / (grid.dim + 1)), np.arange(grid.cells.owned)
        return _evaluate(grid, field, centre, cells, name)[:, 0]
    with agreed(grid.comm):
        return at_points(field, grid.centres, name)


def as_tensors(grid: Grid, tensor: Tensor, name: str) -> NDArray:
    """A symmetric matrix for each owned cell, sampled at its centre. Collective."""
    count, dim = grid.cells.owned, grid.dim
    given: Any = tensor
    if isinstance(given, fem.Function) and given.function_space.mesh is not grid.mesh:
        given = sample(given, grid.centres)
    elif is_ufl(given):
        given = in_cells(grid, given, name)
    with agreed(grid.comm):
        if callable(given):
            given = np.asarray(_call(given, grid.centres), dtype=float)
            given = np.moveaxis(given, -1, 0) if given.ndim == 3 else given
        values = np.asarray(given, dtype=float)
        if values.shape in ((), (count,)):
            values = values[..., None, None] * np.eye(dim)
        if values.shape not in ((dim, dim), (count, dim, dim)):
            raise InputError(
                f"{name} has shape {values.shape}, but the mesh is {dim}D. Give a number, a "
                f"{dim}×{dim} matrix, or an array of shape (n, {dim}, {dim}) for this rank's "
                f"n = {count} cells."
            )
        values = np.broadcast_to(values, (count, dim, dim))
        sizes = abs(values).max(axis=(1, 2), initial=0)
        _check_finite(sizes, grid.centres, name)
        if (abs(values - values.swapaxes(1, 2)) > 1e-6 * sizes[:, None, None]).any():
            raise InputError(f"{name} is not symmetric. Make q12 equal q21.")
    return (values + values.swapaxes(1, 2)) / 2


def _call(function: Any, points: NDArray) -> Any:
    x = np.zeros((3, len(points)))
    x[: points.shape[1]] = points.T
    with np.errstate(all="ignore"):
        return function(x)


def _evaluate(grid: Grid, expression: Any, nodes: NDArray, cells: NDArray, name: str) -> NDArray:
    check_mesh(grid.mesh, expression, name)
    if not ufl.domain.extract_domains(expression):  # Numbers alone belong to no mesh.
        expression = fem.Constant(grid.mesh, 1.0) * expression
    compiled = retried(grid.comm, lambda: fem.Expression(expression, nodes, comm=grid.comm))
    values = compiled.eval(grid.mesh, cells.astype(np.int32))
    return values.reshape(len(cells), len(nodes), *expression.ufl_shape)


def check_mesh(mesh: Any, expression: Any, name: str) -> None:
    if any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(expression)):
        raise InputError(f"{name} is defined on another mesh. Interpolate it onto the problem's.")


def _check_finite(values: NDArray, points: NDArray, name: str) -> None:
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{name} is {values[~finite][0]} at {place(points[~finite][0])}. "
            "Make it finite wherever it applies."
        )
