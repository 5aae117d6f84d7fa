"""Find points in a whole mesh that one rank holds, in any units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_PAIRS = 1 << 19  # of a point and a cell, tested at once


def kd_tree(points: NDArray) -> Any:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(points, balanced_tree=False)


def barycentric(corners: NDArray, points: NDArray) -> NDArray:
    """The weights of each simplex's corners, of shape (…, d + 1, d), that give its point."""
    spans = (corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2)
    weights = np.linalg.solve(spans, (points - corners[..., 0, :])[..., None])[..., 0]
    return np.concatenate([1 - weights.sum(axis=-1, keepdims=True), weights], axis=-1)


class CellFinder:
    def __init__(self, points: NDArray, cells: NDArray) -> None:
        self.points, self.cells = points, cells
        self.tree = kd_tree(points[cells].mean(axis=1))

    def __call__(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """Each point's cell, and how far outside it the point is, in the cell's own heights."""
        cells, outside = np.zeros(len(points), dtype=int), np.full(len(points), np.inf)
        # On a graded mesh the nearest centre need not be that of the cell that holds the point.
        for count in (1, 8, 64, 512):
            count = min(count, len(self.cells))
            open_rows = np.flatnonzero(outside > 1e-9)
            for rows in np.array_split(open_rows, 1 + len(open_rows) * count // _PAIRS):
                near = self.tree.query(points[rows], k=range(1, count + 1))[1]
                gaps = -barycentric(self.points[self.cells[near]], points[rows, None]).min(axis=2)
                best = np.arange(len(rows)), gaps.argmin(axis=1)
                cells[rows], outside[rows] = near[best], gaps[best]
        return cells, outside
