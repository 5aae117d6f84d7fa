"""Total variation, for a Q with sharp edges:  Σ area · |jump of S − mean|, plus a weak l2 term."""

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.priors.smooth import Smooth
from matrixid.linalg import tensors
from matrixid.linalg.matrices import row_kernels
from matrixid.parallel import total

#: The jump, as a share of a large change in S, below which the total variation is rounded.
_ROUNDING = 1e-3


class TotalVariation(Smooth):
    """Newton's method converges only very near a kink. So the curvature is the primal-dual one of
    Chan, Golub and Mulet, in which each jump's direction is an unknown of its own.
    """

    degree, a_priori = 1, 0.05

    def __init__(self, unknowns: TensorField, mean: NDArray) -> None:
        super().__init__(unknowns, mean)
        factor = unknowns.extent.length / unknowns.size
        self.convexity, self.reference = self.convexity * factor, self.reference * factor
        self._rounding = _ROUNDING * unknowns.size
        self._last: tuple[NDArray, NDArray, NDArray] | None = None

    def value(self, x: NDArray) -> float:
        variation = np.vdot(self.neighbours.areas, self._jumps(x)[1][..., 0] - self._rounding) / 2
        weak = self.masses @ ((x - self.mean) ** 2).sum(axis=1)
        return total(self.unknowns.comm, variation + weak)

    def gradient(self, x: NDArray) -> NDArray:
        jumps, lengths = self._jumps(x)
        flows = np.einsum("nf,nfa->na", self.neighbours.areas / lengths[..., 0], jumps)
        return flows + 2 * self.masses[:, None] * (x - self.mean)

    def curvature(self, direction: NDArray) -> NDArray:
        if self.links.ndim == 2:
            return super().curvature(direction)
        rows, width = self.neighbours.rows, direction.shape[1]
        pulls, starts = np.zeros(direction.shape), np.arange(len(rows) + 1) * rows.shape[1]
        local = self.neighbours.halo.spread(direction)
        row_kernels(width, True).multiply(len(rows), starts, rows, self.links, local, pulls)
        return 2 * (tensors.times(self._own, direction) - pulls)

    def linearise(self, x: NDArray, gaussian: bool = False) -> None:
        jumps, lengths = self._jumps(x)
        links = self.neighbours.areas / (2 * lengths[..., 0])
        if gaussian:
            self._link(links)
            return
        dual = np.zeros_like(jumps)
        if self._last is not None:
            old_jumps, old_lengths, dual = self._last
            growth = (old_jumps * (jumps - old_jumps)).sum(axis=2, keepdims=True) / old_lengths
            dual = (jumps - dual * growth) / old_lengths
            dual /= np.maximum(np.linalg.norm(dual, axis=2, keepdims=True), 1)
        self._last = jumps, lengths, dual
        along = dual[..., :, None] * (jumps / lengths)[..., None, :]
        self.links = links[..., None, None] * (np.eye(x.shape[1]) - (along + along.mT) / 2)
        self._own = self.links.sum(axis=1) + self.masses[:, None, None] * np.eye(x.shape[1])

    def _jumps(self, x: NDArray) -> tuple[NDArray, NDArray]:
        jumps = self.neighbours.jumps(x - self.mean)
        return jumps, np.sqrt((jumps**2).sum(axis=2, keepdims=True) + self._rounding**2)
