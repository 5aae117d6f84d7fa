"""A low-rank part of a matrix, gathered from the products that iterations take anyway."""

import numpy as np
from numpy.typing import NDArray

from matrixid.linalg.krylov import Map

#: The most entries of the factor.
_MEMORY = 8_000_000
#: Directions are dropped whose curvature is below this share of their own, or already known.
_FRESH = 1e-6


class Nystrom:
    """FᵀF ⪯ H, with equality along the directions that it has learnt. All is on this rank."""

    def __init__(self, size: int) -> None:
        self._factor, self._room = np.empty((0, size)), min(_MEMORY // max(size, 1), size)
        self._pairs: list[tuple[NDArray, NDArray]] = []
        self._scales = np.array(np.nan)

    def note(self, direction: NDArray, image: NDArray) -> None:
        """Keep a product with H."""
        if len(self._factor) + len(self._pairs) < self._room:
            self._pairs.append((direction, image))

    def shifted_inverse(self, scales: NDArray, shift: float) -> Map:
        """(S FᵀF S + shift)⁻¹ for rows, where S is diagonal."""
        if self._pairs or not np.array_equal(scales, self._scales):
            self._learn()
            self._scales, self._scaled = scales, self._factor * scales
            self._spectrum = np.linalg.eigh(self._scaled @ self._scaled.T)
        (values, vectors), rows = self._spectrum, self._scaled
        # The margin keeps the inverse definite where rounding would outweigh the shift.
        core = vectors / (values + shift + 1e-12 * values.max(initial=0)) @ vectors.T
        return lambda loads: (loads - loads @ rows.T @ core @ rows) / shift

    def _learn(self) -> None:
        if not self._pairs:
            return
        directions, images = map(np.array, zip(*self._pairs, strict=True))
        self._pairs = []
        sizes = np.sqrt(np.vecdot(directions, images).clip(1e-300))
        images -= directions @ self._factor.T @ self._factor
        gram = directions @ images.T / np.outer(sizes, sizes)
        values, vectors = np.linalg.eigh((gram + gram.T) / 2)
        fresh = values > max(_FRESH, 10 * np.abs(gram - gram.T).max())
        mixing = (vectors[:, fresh] / np.sqrt(values[fresh])).T / sizes
        self._factor = np.vstack([self._factor, mixing @ images])
