"""Clément interpolation: vertex values for data too rough to have any.

Each vertex takes its value from the linear function that best fits the data on the cells around
it. A value per cell counts as that cell's mean. To fit the steps themselves would flatten the
slopes, and the gradient would not converge.
"""

import basix
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.compiling import retried
from matrixid.fem.grid import Grid
from matrixid.fem.locate import Locator
from matrixid.parallel import send_rows, total

#: A patch grows by rings of cells while its fit has this many times the variance of its mean.
_LEVERAGE, _RINGS = 25.5, 3
#: Data on another mesh are fitted on our patches where they have this many cells to one of ours.
_DENSE = 2.5


def clement(grid: Grid, function: fem.Function) -> NDArray:
    """A scalar Function on any mesh at the owned vertices: NaN where it has no data. Collective."""
    mesh = function.function_space.mesh
    if mesh is grid.mesh:
        return _fit(grid, _samples(grid, function))
    if (mesh.geometry.dim, mesh.geometry.dofmaps[0].shape[1]) != (grid.dim, grid.dim + 1):
        raise InputError(
            f"The Function {function.name!r} is not on first-order triangles or tetrahedra of "
            "the problem's dimension. Interpolate it onto the problem's mesh."
        )
    theirs = Grid(mesh)
    samples = _samples(theirs, function)
    values = _transfer(theirs, _fit(theirs, samples), grid)
    each = total(grid.comm, len(samples)) / theirs.cells.map.size_global
    samples = _rehoused(grid, samples)
    counts = np.bincount(samples[:, 0].astype(int), minlength=grid.cells.owned)
    dense = grid.add_at_corners(counts[:, None] - _DENSE * each) > 0
    return np.where(dense & ~np.isnan(values), _fit(grid, samples), values)


def _samples(grid: Grid, function: fem.Function) -> NDArray:
    """Rows of cell, weight, position and value. For constants, there is one at each centre."""
    degree, cells = function.ufl_element().embedded_superdegree, np.arange(grid.cells.owned)
    nodes, weights = map(np.asarray, basix.make_quadrature(grid.mesh.basix_cell(), degree + 1))
    if degree:
        compiled = retried(grid.comm, lambda: fem.Expression(function, nodes, comm=grid.comm))
        values = compiled.eval(grid.mesh, cells.astype(np.int32))
    else:
        values = function.x.array[function.function_space.dofmap.list[cells]]
    points = np.column_stack([1 - nodes.sum(axis=1), nodes]) @ grid.x[grid.corners]
    where = [cells.repeat(len(nodes)), np.outer(grid.volumes, weights).ravel()]
    return np.column_stack([*where, points.reshape(-1, grid.dim), values.ravel()])


def _rehoused(grid: Grid, samples: NDArray) -> NDArray:
    """Another mesh's samples, each with the cell of ours that holds it, on that cell's rank."""
    located = Locator(grid)(samples[:, 2:-1])
    samples = np.column_stack([located.cell, samples[:, 1:]])[located.outside == 0]
    samples = send_rows(grid.comm, samples, grid.cells.owners(samples[:, 0]))
    samples[:, 0] -= grid.cells.map.local_range[0]
    return samples


def _transfer(theirs: Grid, field: NDArray, grid: Grid) -> NDArray:
    """Their P1 field at our vertices. Those on our boundary may lie just off their mesh."""
    located = Locator(theirs)(grid.x[: grid.vertices.owned])
    corners = theirs.vertices.fetch(field, located.vertices.ravel()).reshape(located.weights.shape)
    values = np.where(located.weights > 0, located.weights * corners, 0).sum(axis=1)
    rim = grid.marked(grid.entity_vertices(grid.dim - 1, grid.boundary))
    return np.where((located.outside < 1e-3) | (rim & located.found), values, np.nan)


def _fit(grid: Grid, samples: NDArray) -> NDArray:
    """Least squares on each patch, from the moments of (1, position, value)."""
    samples = samples[~np.isnan(samples[:, -1])]
    cells = samples[:, 0].astype(int)
    terms = np.column_stack([np.ones(len(cells)), samples[:, 2:]])
    terms[:, 1:-1] -= grid.centres[cells]
    in_cells = np.zeros((grid.cells.owned, grid.dim + 2, grid.dim + 2))
    np.add.at(in_cells, cells, samples[:, 1, None, None] * terms[:, :, None] * terms[:, None, :])
    arms = [(corner, grid.centres - grid.x[corner]) for corner in grid.corners.T]

    def on_patches() -> NDArray:
        moments = np.zeros((grid.vertices.local, *in_cells.shape[1:]))
        for corner, arm in arms:
            np.add.at(moments, corner, _shifted(in_cells, arm))
        return grid.vertices.collect(moments)

    moments = on_patches()
    values, pending = np.full(len(moments), np.nan), np.flatnonzero(moments[:, 0, 0] > 0)
    # The mean stays where even the widest patch cannot tell a slope.
    values[pending] = moments[pending, 0, -1] / moments[pending, 0, 0]
    for _ in range(_RINGS):
        fitted, leverage = _intercepts(moments[pending])
        sound = leverage < _LEVERAGE
        values[pending[sound]], pending = fitted[sound], pending[~sound]
        if not total(grid.comm, len(pending)):
            break
        local = grid.vertices.spread(moments)
        in_cells[:] = sum(_shifted(local[corner], -arm) for corner, arm in arms)
        moments = on_patches()
    return values


def _shifted(moments: NDArray, offsets: NDArray) -> NDArray:
    """The moments after the offsets are added to the positions."""
    shift = np.broadcast_to(np.eye(moments.shape[1]), moments.shape).copy()
    shift[:, 1:-1, 0] = offsets
    return shift @ moments @ shift.mT


def _intercepts(moments: NDArray) -> tuple[NDArray, NDArray]:
    """Each fit's value at the origin, and that value's variance over the mean's."""
    moments = moments / moments[:, :1, :1]
    means = moments[:, 1:, 0]
    covariance = moments[:, 1:, 1:] - means[:, :, None] * means[:, None, :]
    ridge = 1e-12 * np.trace(moments[:, 1:-1, 1:-1], axis1=1, axis2=2) + 1e-300
    spread = covariance[:, :-1, :-1] + ridge[:, None, None] * np.eye(means.shape[1] - 1)
    lever = np.linalg.solve(spread, means[:, :-1, None])[..., 0]
    values = means[:, -1] - (lever * covariance[:, :-1, -1]).sum(axis=1)
    return values, 1 + (lever * means[:, :-1]).sum(axis=1)
