"""The penalties, as functions of the unknowns' departure from the prior."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.inverse.neighbours import find_neighbours
from matrixid.inverse.unknowns import Unknowns
from matrixid.linalg import random
from matrixid.parallel import total

#: The jump, as a share of a large change in S, below which the total variation is rounded.
_ROUNDING = 1e-3


class Quadratic:
    """`l2`, or `smooth` with its weak l2 term. All calls are collective.

    Attributes:
        convexity: The weight of the l2 term, per volume.
        links: Half the curvature across each shared facet: a number, or a block.
        reference: The penalty of a large change in S across the body.
    """

    degree = 2

    def __init__(self, unknowns: Unknowns, prior: NDArray, linked: bool) -> None:
        self.unknowns, self.prior, grid = unknowns, prior, unknowns.grid
        self.neighbours = find_neighbours(unknowns, linked)
        self.convexity = grid.diameter**-2 if linked else 1.0
        self.reference = unknowns.size**2 * grid.volume * (grid.length**-2 if linked else 1.0)
        self._link(self.neighbours.areas / self.neighbours.distances)

    def value(self, x: NDArray) -> float:
        departure = x - self.prior
        return self.unknowns.dot(departure, self.curvature(departure)) / 2

    def gradient(self, x: NDArray) -> NDArray:
        return self.curvature(x - self.prior)

    def curvature(self, direction: NDArray) -> NDArray:
        """The Hessian's product with a direction."""
        return self._matrix @ self.neighbours.halo.spread(direction)

    def linearise(self, x: NDArray, gaussian: bool = False) -> None:
        """Take the curvature at x. A `gaussian` one is that of a quadratic penalty."""

    def sample(self, seed: int) -> NDArray:
        """A random vector whose covariance is the gaussian curvature."""
        keys, rows, width = self.neighbours.keys, self.neighbours.rows, self.unknowns.shape[1]
        sample = np.sqrt(2 * self.masses)[:, None] * random.signs(keys, seed, width)
        for others, link in zip(
            self.neighbours.halo.spread(keys)[rows].T, self.links.T, strict=True
        ):
            facets = random.mix(np.minimum(keys, others), np.maximum(keys, others))
            amplitudes = np.sqrt(2 * link) * np.sign(keys - others)
            sample += amplitudes[:, None] * random.signs(facets, seed, width)
        return sample

    @property
    def masses(self) -> NDArray:
        return self.convexity * self.unknowns.volumes

    def diagonal(self) -> NDArray:
        """The mean diagonal entry of the curvature in each row."""
        links = self.links
        if links.ndim == 4:
            links = np.trace(links, axis1=2, axis2=3) / links.shape[-1]
        return 2 * (self.masses + links.sum(axis=1))

    def _link(self, links: NDArray) -> None:
        self.links, rows = links, self.neighbours.rows
        columns = np.column_stack([np.arange(len(rows), dtype=np.int32), rows])
        values = 2 * np.column_stack([self.masses + links.sum(axis=1), -links])
        starts = np.arange(len(rows) + 1, dtype=np.int32) * columns.shape[1]
        shape = len(rows), self.neighbours.halo.local
        self._matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape)


class TotalVariation(Quadratic):
    """`tv` with a weak l2 term.

    Newton's method converges only very near a kink. So the curvature is the primal-dual one of
    Chan, Golub and Mulet, in which each jump's direction is an unknown of its own.
    """

    degree = 1

    def __init__(self, unknowns: Unknowns, prior: NDArray) -> None:
        super().__init__(unknowns, prior, linked=True)
        factor = unknowns.grid.length / unknowns.size
        self.convexity, self.reference = self.convexity * factor, self.reference * factor
        self._rounding = _ROUNDING * unknowns.size
        self._last: tuple[NDArray, NDArray, NDArray] | None = None

    def value(self, x: NDArray) -> float:
        variation = np.vdot(self.neighbours.areas, self._jumps(x)[1][..., 0] - self._rounding) / 2
        weak = self.masses @ ((x - self.prior) ** 2).sum(axis=1)
        return total(self.unknowns.comm, variation + weak)

    def gradient(self, x: NDArray) -> NDArray:
        jumps, lengths = self._jumps(x)
        flows = np.einsum("nf,nfa->na", self.neighbours.areas / lengths[..., 0], jumps)
        return flows + 2 * self.masses[:, None] * (x - self.prior)

    def curvature(self, direction: NDArray) -> NDArray:
        if self.links.ndim == 2:
            return super().curvature(direction)
        flows = np.einsum("nfab,nfb->na", self.links, self.neighbours.jumps(direction))
        return 2 * (flows + self.masses[:, None] * direction)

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

    def _jumps(self, x: NDArray) -> tuple[NDArray, NDArray]:
        jumps = self.neighbours.jumps(x - self.prior)
        return jumps, np.sqrt((jumps**2).sum(axis=2, keepdims=True) + self._rounding**2)


def make_penalty(kind: str, unknowns: Unknowns, prior: NDArray) -> Quadratic:
    if kind == "tv":
        return TotalVariation(unknowns, prior)
    return Quadratic(unknowns, prior, linked=kind == "smooth")
