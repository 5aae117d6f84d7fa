"""Bounds on a field that is free to cross them.

Clipping has a kink at each bound. A minimum often lies right on it, where Newton's steps stall.
So a parabola joins the two straight parts.
"""

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.parameters.tensor import TensorField
from matrixid.linalg import tensors
from matrixid.parallel import total

#: How far the parabola reaches to each side of a bound, as a share of a large change in S.
_REACH = 0.05


class RoundedClip:
    """Of each row's eigenvalues. It is `active` if any may be near a bound. Collective."""

    def __init__(self, unknowns: TensorField, field: NDArray) -> None:
        self._unknowns, self._field = unknowns, field
        self._reach = min(_REACH * unknowns.size, (unknowns.high - unknowns.low) / 4)
        self.active = total(unknowns.comm, unknowns.may_exceed(field, self._reach).any()) > 0
        if self.active:
            self._values, self._vectors = tensors.eigen(unknowns.matrices(field))
            beyond = np.array([unknowns.low - self._values, self._values - unknowns.high])
            #: For each bound, from 0 where its parabola begins to 1 where the clipping is whole.
            self._depths = ((beyond + self._reach) / (2 * self._reach + 1e-300)).clip(0, 1)

    @property
    def x(self) -> NDArray:
        if not self.active:
            return self._field
        clipped = tensors.compose(self._clipped(), self._vectors)
        return tensors.to_coordinates(clipped, self._unknowns.frame)

    def slopes(self) -> NDArray:
        """The derivative of `x`, as a block for each row."""
        rise, run = (v[:, :, None] - v[:, None, :] for v in (self._clipped(), self._values))
        tangents = np.broadcast_to(1 - self._depths.sum(axis=0)[..., None], run.shape)
        slopes = np.divide(rise, run, out=tangents.copy(), where=abs(run) > 1e-6 * self._reach)
        return tensors.derivative(self._vectors, slopes, self._unknowns.frame)

    def bending(self, gradient: NDArray) -> NDArray:
        """The positive curvature that the parabolas add to a function of x with this gradient."""
        unknowns, (lower, upper) = self._unknowns, (self._depths > 0) & (self._depths < 1)
        pulls = np.einsum(
            "nia,nij,nja->na", self._vectors, unknowns.matrices(gradient), self._vectors
        )
        curvatures = (pulls * (1.0 * lower - upper)).clip(0) / (2 * self._reach + 1e-300)
        diagonals = curvatures[..., None] * np.eye(unknowns.grid.dim)
        return tensors.derivative(self._vectors, diagonals, unknowns.frame)

    def _clipped(self) -> NDArray:
        low, high, reach = self._unknowns.low, self._unknowns.high, self._reach
        lower, upper = reach * self._depths**2
        return self._values.clip(low - reach, high + reach) + lower - upper
