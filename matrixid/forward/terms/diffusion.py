"""−div(Q∇u), the term that holds the unknown."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.edges import Edges
from matrixid.fem.fields import in_cells
from matrixid.fem.grid import place
from matrixid.forward import forms
from matrixid.linalg import tensors
from matrixid.linalg.kernels import kernels
from matrixid.parallel import agreed
from matrixid.problem import Coefficient


class Diffusion:
    """Q has coordinates in `frame`, with a row for each owned cell. All calls are collective.

    Where an axis varies in space, the frame's matrices are in each cell's local axes.

    Attributes:
        volumes: Each cell's volume, which in an axisymmetric body is that of its ring.
        slopes: The gradients of each cell's hat functions, in its local axes.
    """

    def __init__(self, edges: Edges, coefficient: Coefficient, circumference: Any) -> None:
        self._grid = grid = edges.grid
        self.frame, self._axes = tensors.basis(grid.dim, coefficient.kind), None
        if (axis := coefficient.axis) is not None and all(isinstance(each, float) for each in axis):
            (axes,) = _local_axes(np.array([axis]))
            self.frame = axes @ self.frame @ axes.T
        elif axis is not None:
            self._axes = _local_axes(self._sampled(axis))
        self.slopes = grid.slopes if self._axes is None else grid.slopes @ self._axes
        self.volumes = grid.volumes
        if circumference != 1:
            self.volumes = grid.volumes * 2 * np.pi * grid.centres[:, 0]
        self.Q = fem.Function(grid.W, name="Q")
        self._circumference = circumference
        self._edges, self._shares = edges, edges.shares(self.frame, self.slopes, self.volumes)
        self._kernels = kernels("cells", D=grid.dim, M=len(self.frame))

    def form(self, Q: fem.Function) -> ufl.Form:
        V = self._grid.V
        return forms.diffusion(self._circumference * Q, ufl.TrialFunction(V), ufl.TestFunction(V))

    def set(self, q: NDArray) -> None:
        if self._axes is not None:
            self.Q.x.array[:] = self._grid.cells.spread(self.matrices(q)).ravel()
            return
        flat = self.frame.reshape(len(self.frame), -1)
        np.matmul(self._grid.cells.spread(q), flat, out=self.Q.x.array.reshape(-1, flat.shape[1]))

    def matrices(self, q: NDArray) -> NDArray:
        """The tensors in the mesh's axes, from coordinates of shape (cells, m)."""
        local = tensors.to_matrices(q, self.frame)
        return local if self._axes is None else self._axes @ local @ self._axes.mT

    def localised(self, Q: NDArray, cells: Any = ...) -> NDArray:
        """A tensor for each cell, or for these, in its local axes."""
        return Q if self._axes is None else self._axes[cells].mT @ Q @ self._axes[cells]

    def gradients(self, states: NDArray) -> NDArray:
        """The states' gradients in the local axes, of shape (cells, d, columns)."""
        local, corners = self._grid.vertices.spread(states), self._grid.corners
        return tensors.in_chunks(lambda slopes, at: slopes.mT @ local[at], self.slopes, corners)

    def moments(self, states: NDArray) -> NDArray:
        """Σ over columns of ∇u ⊗ ∇u in the local axes."""
        grid, local = self._grid, self._grid.vertices.spread(states)
        sums = np.empty((grid.cells.owned, grid.dim, grid.dim))
        self._kernels.moments(len(sums), local.shape[1], grid.corners, self.slopes, local, sums)
        return sums

    def to_edges(self, q: NDArray) -> NDArray:
        """The conductances that a tensor gives."""
        by_edge = np.zeros(self._edges.count)
        self._kernels.to_edges(len(self._shares), self._edges.of_cell, self._shares, q, by_edge)
        return by_edge

    def to_cells(self, by_edge: NDArray) -> NDArray:
        """The transpose of `to_edges`: a derivative by conductance becomes one by coordinate."""
        rows = np.empty(self._shares.shape[:2])
        self._kernels.to_cells(len(rows), self._edges.of_cell, self._shares, by_edge, rows)
        return rows

    def _sampled(self, axis: Any) -> NDArray:
        grid = self._grid
        vectors = np.column_stack([in_cells(grid, each, "axis") for each in axis])
        with agreed(grid.comm):
            if (lost := ~vectors.any(axis=1)).any():
                raise InputError(f"axis is 0 at {place(grid.centres[lost][0])}. Give a direction.")
        return vectors


def _local_axes(axis: NDArray) -> NDArray:
    """Orthonormal columns that end with the axis. In 3D the first is as near to x as it can be."""
    last = axis / np.linalg.norm(axis, axis=1, keepdims=True)
    if axis.shape[1] == 2:
        return np.stack([last[:, ::-1] * [1, -1], last], axis=2)
    second = np.cross(last, [1, 0, 0])
    second[np.linalg.norm(second, axis=1) < 1e-9] = [0, 1, 0]
    second /= np.linalg.norm(second, axis=1, keepdims=True)
    return np.stack([np.cross(second, last), second, last], axis=2)
