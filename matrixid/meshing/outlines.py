"""Closed plane curves. Each maps a parameter in [0, period) to its points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Circle:
    """The parameter counts turns."""

    centre: NDArray
    radius: float
    period = 1.0

    def __call__(self, t: NDArray) -> NDArray:
        angle = 2 * np.pi * t
        return self.centre + self.radius * np.column_stack([np.cos(angle), np.sin(angle)])


@dataclass(frozen=True, eq=False)
class Polygon:
    """The parameter is k at corner k."""

    corners: NDArray

    @property
    def period(self) -> float:
        return len(self.corners)

    @property
    def area(self) -> float:
        """Positive where the corners run anticlockwise."""
        x = self.corners - self.corners[0]
        return float(_cross(x, np.roll(x, -1, axis=0)).sum() / 2)

    def __call__(self, t: NDArray) -> NDArray:
        side, along = np.divmod(t, 1)
        start, end = (self.corners[(side.astype(int) + k) % len(self.corners)] for k in (0, 1))
        return start + along[:, None] * (end - start)

    def contains(self, points: NDArray) -> NDArray:
        """Count the sides that a ray toward +x crosses. Each side meets one band of y."""
        order = np.argsort(points[:, 1])
        x, y = points[order].T
        inside = np.zeros(len(points), dtype=bool)
        levels = np.searchsorted(y, self.corners[:, 1]).tolist()
        corners = self.corners.tolist()
        for k, (x1, y1) in enumerate(corners):
            x0, y0 = corners[k - 1]
            if levels[k - 1] != levels[k]:
                band = slice(*sorted((levels[k - 1], levels[k])))
                inside[order[band]] ^= x[band] < x0 + (y[band] - y0) * ((x1 - x0) / (y1 - y0))
        return inside

    def crossing(self) -> tuple[int, int] | None:
        """Two sides that cross, touch or double back, if there are any."""
        starts, ends = self.corners, np.roll(self.corners, -1, axis=0)
        steps, count = ends - starts, len(starts)
        before = np.roll(steps, 1, axis=0)
        doubling_back = (_cross(before, steps) == 0) & ((before * steps).sum(axis=1) < 0)
        for k in np.flatnonzero(doubling_back).tolist():
            return (k - 1) % count, k
        low, high = np.minimum(starts, ends).T.copy(), np.maximum(starts, ends).T.copy()
        for k in range(count - 2):
            rest = slice(k + 2, count - (k == 0))
            near = (low[:, rest] <= high[:, [k]]) & (high[:, rest] >= low[:, [k]])
            if not len(j := k + 2 + np.flatnonzero(near[0] & near[1])):
                continue
            ours = _cross(steps[k], starts[j] - starts[k]) * _cross(steps[k], ends[j] - starts[k])
            theirs = _cross(steps[j], starts[k] - starts[j]) * _cross(steps[j], ends[k] - starts[j])
            for other in j[(ours <= 0) & (theirs <= 0)]:
                return k, other
        return None


def _cross(a: NDArray, b: NDArray) -> NDArray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
