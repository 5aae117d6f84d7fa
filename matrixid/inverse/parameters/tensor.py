"""The unknowns of Q: coordinates of S = log Q or S = Q, with a row for each cell or zone."""

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.fields import as_tensors
from matrixid.forward.model import Model
from matrixid.forward.observation.extent import Extent
from matrixid.forward.observation.observations import Observations
from matrixid.inverse.parameters.partitions import partition
from matrixid.inverse.parameters.scales import SCALES
from matrixid.linalg import tensors
from matrixid.parallel import largest, total
from matrixid.problem import Penalty

#: Q stays within this factor of its typical size, so that its matrices can be factorised.
_RANGE = 1e7


class TensorField:
    """A `Parameter` with a tensor in each row of its `partition`.

    Attributes:
        zones: The zones' names, or none where there is a row for each cell.
        low, high: Bounds on the eigenvalues of S.
        size: A large change in S.
        extent: What sets the lengths of a prior: the body, or an unbounded one's surveyed part.
    """

    def __init__(self, observations: Observations, per: str, scale: str, typical: float) -> None:
        model = observations.model
        self.grid, self.comm, self.frame = model.grid, model.comm, model.frame
        self.scale, self.partition = SCALES[scale], partition(model, per)
        self.to_cells, self.from_cells = self.partition.to_cells, self.partition.from_cells
        self.zones, self.volumes = self.partition.names, self.from_cells(self.grid.volumes)
        self.shape = len(self.volumes), len(self.frame)
        self.count = int(total(self.comm, np.prod(self.shape)))
        self.identity = np.trace(self.frame, axis1=1, axis2=2)
        self.extent = observations.extent if model.problem.unbounded else Extent.whole(self.grid)
        low, high = model.problem.coefficient.bounds
        self.typical = float(np.clip(typical, low, high))
        bounds = np.array([low or self.typical / _RANGE, min(high, self.typical * _RANGE)])
        self.low, self.high = self.scale.of(bounds)
        self.size = float(self.scale.sizes(np.array([self.typical])))

    def dot(self, a: NDArray, b: NDArray) -> float:
        return total(self.comm, np.vdot(a, b))

    def of(self, Q: NDArray) -> NDArray:
        """The unknowns nearest to a tensor in each cell. Collective."""
        cells = tensors.to_coordinates(self.scale.of_matrices(Q), self.frame)
        if not self.zones:
            return cells
        return self.from_cells(cells * self.grid.volumes[:, None]) / self.volumes[:, None]

    def matrices(self, x: NDArray) -> NDArray:
        return tensors.to_matrices(x, self.frame)

    def physical(self, x: NDArray) -> NDArray:
        """The coordinates of Q in each row."""
        return self.scale.physical(x, self.frame)

    def slopes(self, x: NDArray) -> NDArray | None:
        return self.scale.slopes(x, self.frame)

    def project(self, x: NDArray) -> NDArray:
        """The nearest unknowns within the bounds."""
        rows = np.flatnonzero(self.may_exceed(x))
        if len(rows):
            x, projected = x.copy(), tensors.project(self.matrices(x[rows]), self.low, self.high)
            x[rows] = tensors.to_coordinates(projected, self.frame)
        return x

    def projection_slopes(self, x: NDArray, least: float = 0.0, power: int = 1) -> NDArray:
        """A power of the derivative of `project`, whose eigenvalues are kept above `least`."""

        def slopes(values: NDArray) -> NDArray:
            return tensors.clip_slopes(values, self.low, self.high).clip(least) ** power

        return tensors.spectral_derivative(x, self.frame, slopes)

    def may_exceed(self, x: NDArray, margin: float = 0.0) -> NDArray:
        """The rows with an eigenvalue that may be out of bounds, by a test that needs none."""
        dim = self.grid.dim
        mean = x @ (self.identity / dim)
        # The difference cancels, so it is widened by more than its rounding.
        spread = np.sqrt((np.einsum("na,na->n", x, x) - (dim - 1e-14) * mean**2) * (1 - 1 / dim))
        return (mean - spread < self.low + margin) | (mean + spread > self.high - margin)

    def on_bounds(self, x: NDArray) -> NDArray:
        """Whether each row has an eigenvalue at a bound."""
        values, near = tensors.eigen(self.matrices(x))[0], 1e-6 * self.size
        return (values[:, 0] < self.low + near) | (values[:, -1] > self.high - near)

    def level(self, x: NDArray) -> float:
        """The mean over the body of log det Q / d. Collective."""
        logs = self.scale.log_determinants(self.matrices(x))
        return self.dot(self.volumes, logs) / (self.grid.volume * self.grid.dim)

    def level_gradient(self, x: NDArray) -> NDArray:
        """A multiple of the gradient of `level`."""
        inverse = self.scale.log_determinant_gradients(self.matrices(x))
        return self.volumes[:, None] * tensors.to_coordinates(inverse, self.frame)

    def at_level(self, x: NDArray, level: float) -> NDArray:
        """The unknowns of the multiple of Q with this level, as far as the bounds allow."""
        for _ in range(20):
            if abs(change := level - self.level(x)) < 1e-12:
                break
            x = self.project(self.scale.multiplied(x, change, self.identity))
        return x


def given_prior(model: Model) -> NDArray | None:
    """The user's prior in each cell's own axes, if there is one. Collective."""
    problem = model.problem
    if problem.coefficient.prior is None:
        return None
    prior = model.diffusion.localised(
        as_tensors(model.grid, problem.coefficient.prior, "The prior")
    )
    logarithmic = (problem.penalty or Penalty()).scale == "log"
    if logarithmic and (least := -largest(model.comm, -tensors.eigen(prior)[0])) <= 0:
        raise InputError(
            f"The prior has the eigenvalue {least:.4g}, which has no logarithm. Give a positive "
            'definite prior, or use scale = "linear".'
        )
    return prior
