"""Clément interpolation: vertex values for data too rough to have any."""

import basix
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.forward.grid import Grid
from matrixid.forward.sampling import sample


def clement(grid: Grid, function: fem.Function) -> NDArray:
    """At each owned vertex, the value of the linear function nearest in L2 on the cells around it.

    The function may be on another mesh. A vertex whose cells it does not cover gets NaN.
    Collective.
    """
    nodes, weights = map(np.asarray, basix.make_quadrature(grid.mesh.basix_cell(), 4))
    corners = grid.x[grid.corners]
    points = np.column_stack([1 - nodes.sum(axis=1), nodes]) @ corners
    values = sample(function, points.reshape(-1, grid.dim)).reshape(points.shape[:2])
    measure = grid.volumes[:, None] * weights
    moments = np.zeros((grid.vertices.local, grid.dim + 1, grid.dim + 2))
    for corner in range(grid.dim + 1):
        offsets = (points - corners[:, corner, None]) / grid.length
        terms = np.dstack([np.ones_like(values), offsets, values])
        np.add.at(moments, grid.corners[:, corner], (terms[..., :-1].mT * measure[:, None]) @ terms)
    moments = grid.vertices.collect(moments)
    return np.linalg.solve(moments[..., :-1], moments[..., -1:])[:, 0, 0]
