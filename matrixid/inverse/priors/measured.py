"""Values of Q that were measured directly, as in cores or coupons."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.errors import InputError
from matrixid.fem.grid import place
from matrixid.forward.model import Model
from matrixid.inverse.parameters.tensor import TensorField
from matrixid.linalg import random, tensors
from matrixid.parallel import total
from matrixid.problem import Measured


class MeasuredValues:
    """The term  variance · Σ |log Q − log measured|² / sigma². All calls are collective.

    `variance` is that of the readings' noise, which brings the term to the misfit's units.
    A single number measures the geometric mean of Q's principal values. Where the size of Q is
    held, the values are `relative`: they shape Q, and their `shortfall` sets that size.
    """

    def __init__(self, unknowns: TensorField, model: Model, relative: bool) -> None:
        self._unknowns, self.variance = unknowns, 1.0
        given, grid, width = model.problem.coefficient.measured, model.grid, unknowns.shape[1]
        assert given is not None
        cells = locate_measured(model) - grid.cells.map.local_range[0]
        here = np.flatnonzero((cells >= 0) & (cells < grid.cells.owned))
        if given.values.ndim == 1:
            rows, logs = unknowns.identity[None] / grid.dim, np.log(given.values[here, None])
        else:
            logs = model.diffusion.localised(tensors.log(given.values[here]), cells[here])
            rows, logs = np.eye(width), tensors.to_coordinates(logs, unknowns.frame)
        picks = 1 / given.sigma[here], (np.arange(len(here)), cells[here])
        self._matrix = sparse.csr_array(
            sparse.kron(sparse.csr_array(picks, (len(here), grid.cells.owned)), rows)
        )
        self._targets = (logs / given.sigma[here, None]).ravel()
        self._keys = random.mix(-2, here[:, None], np.arange(len(rows))).ravel()
        self._slopes = self._of(np.broadcast_to(unknowns.identity, unknowns.shape))
        self._relative = relative

    def value(self, x: NDArray) -> float:
        residuals = self._centred(self._of(x) - self._targets)
        return self.variance * self._unknowns.dot(residuals, residuals)

    def gradient(self, x: NDArray) -> NDArray:
        return 2 * self.variance * self._back(self._of(x) - self._targets)

    def curvature(self, direction: NDArray) -> NDArray:
        return 2 * self.variance * self._back(self._of(direction))

    def sample(self, seed: int) -> NDArray:
        """A random vector whose covariance is the curvature."""
        return np.sqrt(2 * self.variance) * self._back(random.normal(self._keys, seed))

    def shortfall(self, x: NDArray) -> float:
        """The logarithm of the factor on Q that fits the values best."""
        return self._mean(self._targets - self._of(x))

    def _mean(self, values: NDArray) -> float:
        pull, size = total(
            self._unknowns.comm, [self._slopes @ values, self._slopes @ self._slopes]
        )
        return pull / size

    def _centred(self, values: NDArray) -> NDArray:
        return values - self._slopes * self._mean(values) if self._relative else values

    def _of(self, x: NDArray) -> NDArray:
        return self._matrix @ self._unknowns.to_cells(x).ravel()

    def _back(self, values: NDArray) -> NDArray:
        cells = (self._matrix.T @ self._centred(values)).reshape(-1, self._unknowns.shape[1])
        return self._unknowns.from_cells(cells)


def typical_measured(given: Measured) -> float:
    """The geometric mean of all principal values."""
    values = given.values if given.values.ndim == 1 else np.linalg.eigvalsh(given.values)
    return float(np.exp(np.log(values).mean()))


def locate_measured(model: Model) -> NDArray:
    """The global index of each value's cell. Collective."""
    given = model.problem.coefficient.measured
    assert given is not None
    located = model.locator(given.points)
    cells, found = model.comm.bcast((located.cell, located.found))
    if not found.all():
        raise InputError(
            f"The measured value of Q at {place(given.points[~found][0])} lies outside the mesh. "
            "Check its position and the unit of length."
        )
    return cells
