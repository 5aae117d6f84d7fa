"""Fields in the cells as sums of cosines, whose number does not grow with a fine mesh."""

from copy import copy
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.lattice import interpolation
from matrixid.inverse.parameters.tensor import TensorField
from matrixid.linalg.matrices import product, transposed_product
from matrixid.parallel import total

#: Cosines are level at the ends of their box, so it juts out by this share of each side.
_MARGIN = 0.2
#: The most cosines for each component: 128² or 25³.
_MOST = 16_384
#: Points of the lattice for half a wave of the finest cosine.
_OVERSAMPLING = 2


class Modes:
    """Orthonormal cosines on a box around the body. All calls are collective.

    They are summed on a lattice, axis by axis, and interpolated to the cells' centres. Rank 0
    holds all rows of their coefficients, so that sums count each once.

    Attributes:
        sides: The box's, in the given `units` of length for each axis.
        spacing: Half the shortest wave.
        wavenumbers: That of each row, in the same units.
    """

    def __init__(self, unknowns: TensorField, units: NDArray) -> None:
        grid, extent, self._comm = unknowns.grid, unknowns.extent, unknowns.comm
        margin = _MARGIN * (extent.high - extent.low)
        low, high = extent.low - margin, extent.high + margin
        self.sides = (high - low) / units
        wanted = min(grid.vertices.map.size_global * (1 + 2 * _MARGIN) ** grid.dim, _MOST)
        self.counts = _counts(self.sides, wanted)
        self.spacing = (self.sides / self.counts).max()
        # Places run from 0 to 1 across the box. Beyond it the field is continued level.
        first, last, places = (
            ((each - low) / (high - low)).clip(0, 1) for each in (grid.low, grid.high, grid.centres)
        )
        self._points = np.ceil(_OVERSAMPLING * self.counts * (last - first) + 1.1).astype(int)
        axes = zip(first, last, self._points, self.counts, self.sides, strict=True)
        self._cosines = [_cosines(np.linspace(a, b, n), *rest) for a, b, n, *rest in axes]
        self._to_cells = interpolation((places - first) / (last - first), self._points)
        squares = [
            (np.pi * np.arange(n) / side) ** 2
            for n, side in zip(self.counts, self.sides, strict=True)
        ]
        self.wavenumbers = self.held(np.sqrt(reduce(np.add.outer, squares)).ravel())

    def held(self, rows: NDArray) -> NDArray:
        return rows if self._comm.rank == 0 else rows[:0]

    def lowest(self, counts: NDArray) -> "Modes":
        """So many along each axis, which are quicker to sum."""
        fewer = copy(self)
        fewer.counts = counts
        fewer._cosines = [each[:, :n].copy() for each, n in zip(self._cosines, counts, strict=True)]
        return fewer

    def to_cells(self, coefficients: NDArray) -> NDArray:
        values = _by_axes(self._cosines, self._comm.bcast(coefficients))
        return product(self._to_cells, values)

    def from_cells(self, values: NDArray) -> NDArray:
        """The transpose of `to_cells`."""
        lattice = transposed_product(self._to_cells, values)
        sums = _by_axes([each.T for each in self._cosines], lattice)
        return self.held(total(self._comm, sums))


def _counts(sides: NDArray, wanted: float) -> NDArray:
    """Cosines along each axis, with one shortest wave. A thin side still gets a few."""
    counts = np.empty(len(sides), dtype=int)
    for done, axis in enumerate(order := np.argsort(sides)):
        density = (wanted / sides[order[done:]].prod()) ** (1 / (len(sides) - done))
        counts[axis] = max(round(density * sides[axis]), 4)
        wanted /= counts[axis]
    return counts


def _cosines(places: NDArray, count: int, side: float) -> NDArray:
    orders = np.arange(count)
    return np.cos(np.pi * np.outer(places, orders)) * np.sqrt(np.where(orders, 2, 1) / side)


def _by_axes(matrices: list[NDArray], rows: NDArray) -> NDArray:
    """The Kronecker product of the matrices, times each column."""
    width = rows.shape[1]
    for matrix in matrices:  # Each product moves the first axis to the end.
        rows = rows.reshape(matrix.shape[1], -1).T @ matrix.T
    return rows.reshape(width, -1).T
