"""What the optimisers and the posterior ask of a prior, and the Gaussian Markov random field."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.priors.neighbours import Neighbours
from matrixid.linalg import random
from matrixid.linalg.matrices import product


class Prior:
    """The penalty  Σ masses · |x − mean|² + Σ links · |jump of x − mean|². All is collective.

    A kind chooses these coefficients. If it is not quadratic, it also overrides the methods.

    Attributes:
        convexity: The weight of the l2 term, per volume.
        links: Half the curvature across each shared facet: a number, or a block.
        reference: The penalty of a large change in S across the body.
        degree: The power of the jumps.
        a_priori: Its factor in the a-priori weight, from sweeps on simulated smooth and jumping
            tensors. Penalties on jumps need less, since real changes are narrower than the body.
    """

    degree, a_priori = 2, 1.0

    def __init__(
        self,
        unknowns: TensorField,
        mean: NDArray,
        neighbours: Neighbours,
        convexity: float,
        reference: float,
    ) -> None:
        self.unknowns, self.mean, self.neighbours = unknowns, mean, neighbours
        self.convexity, self.reference = convexity, reference
        self._link(neighbours.areas / neighbours.distances)

    def value(self, x: NDArray) -> float:
        departure = x - self.mean
        return self.unknowns.dot(departure, self.curvature(departure)) / 2

    def gradient(self, x: NDArray) -> NDArray:
        return self.curvature(x - self.mean)

    def curvature(self, direction: NDArray) -> NDArray:
        """The Hessian's product with a direction."""
        return product(self._matrix, self.neighbours.halo.spread(direction))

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
