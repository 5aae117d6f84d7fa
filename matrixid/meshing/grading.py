"""How large cells may be at each place, in coordinates that make the body one unit wide."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from matrixid.meshing.rows import label_rows

#: By dimension: how fast cells grow with the distance from a few places, and from many.
GROWTH = {2: (0.25, 0.5), 3: (0.6, 1.0)}
#: By dimension: more sensors are a field, which needs no cells between its readings.
MOST_SENSORS = {2: 500, 3: 150}
#: By dimension: the fewest cells between two places, and how many a lone place could afford.
BETWEEN = {2: (4, 40), 3: (3.2, 12)}
#: By dimension: a transient problem, which factorises many matrices, has so many times fewer cells
#: between its sensors, and cells of this size over a film's spacing once it is thinned.
SPARING, FILM = {2: 2, 3: 4}, {2: 0.8, 3: 1.2}
RESOLUTION = 2.0**-22
CLOSEST = 1e-5  # nearer points are one point


@dataclass(frozen=True, eq=False)
class Frame:
    """Shifted, scaled and rounded coordinates, in which every unit and origin look the same."""

    origin: NDArray
    width: float

    def inward(self, points: ArrayLike) -> NDArray:
        return np.round((points - self.origin) / self.width / RESOLUTION) * RESOLUTION + 0.0

    def length(self, length: float) -> float:
        return float(f"{min(length / self.width, 2):.5g}")


class Sizes:
    """A size that is `sizes` at `places`, and grows away from them up to `largest`."""

    def __init__(self, largest: float, places: NDArray, sizes: NDArray) -> None:
        self.largest, self.places, self.sizes = largest, places, sizes
        self.growth = float(np.interp(len(places), (32, 150), GROWTH[places.shape[1]]))
        self._fine = sizes[sizes < largest]
        self._tree = KDTree(places[sizes < largest])

    def __call__(self, points: NDArray, growth: NDArray | None = None) -> NDArray:
        """`growth` gives each point a rate of its own."""
        if not len(self._fine):
            return np.full(len(points), self.largest)
        distances, nearest = self._tree.query(points, k=range(1, min(8, len(self._fine)) + 1))
        fine = self._fine[nearest]
        beyond = np.maximum(distances - fine, 0)  # so the whole cell that holds a place is fine
        rate = self.growth if growth is None else growth[:, None]
        return (fine + rate * beyond).min(axis=1, initial=self.largest)

    def including(self, places: NDArray, sizes: NDArray) -> "Sizes":
        return Sizes(self.largest, np.vstack([self.places, places]), np.append(self.sizes, sizes))


def sizes_near(
    wells: NDArray, sensors: NDArray, volume: float, transient: bool
) -> tuple[NDArray, NDArray]:
    """The places to grade toward, and the size of the cells at each."""
    dim = wells.shape[1]
    places, sizes = [np.empty((0, dim))], [np.empty(0)]
    sparse = np.empty((0, dim))
    for points in map(_merged, (wells, sensors)):
        if len(points) <= MOST_SENSORS[dim]:
            sparse = np.concatenate([sparse, points])
            continue
        patch, spacing = _thinned(points)
        if len(patch) * spacing**dim < volume / 3:  # a field on a small part of the body
            places.append(patch.clip(points.min(0), points.max(0)) if transient else patch)
            sizes.append(np.full(len(patch), (FILM[dim] if transient else 1.5) * spacing))
    if len(sparse := _merged(sparse)):
        gaps = KDTree(sparse).query(sparse, k=2)[0][:, 1].clip(max=0.1 if len(sparse) < 2 else 1)
        fewest, budget = BETWEEN[dim]
        cells_between = np.full(len(sparse), np.clip(budget / np.sqrt(len(sparse)), fewest, 10))
        if transient:
            is_sensor = KDTree(wells).query(sparse)[0] > CLOSEST
            cells_between[is_sensor] /= SPARING[dim]
        places.append(sparse)
        sizes.append(gaps / cells_between)
    return np.concatenate(places), np.concatenate(sizes)


def in_order(points: NDArray) -> NDArray:
    """The distinct points of a frame, in an order that does not depend on the given one."""
    return points[label_rows((points / RESOLUTION).astype(np.int64))[0]]


def _merged(points: NDArray) -> NDArray:
    """The points in a fixed order, without those that differ only in how they were rounded."""
    points = in_order(points)
    if not 1 < len(points) <= 10_000:
        return points
    reach = max(CLOSEST, 2e-4 * np.ptp(points, axis=0).max())
    repeats = KDTree(points).query_pairs(reach, output_type="ndarray")[:, 1]
    return np.delete(points, repeats, axis=0)


def _thinned(points: NDArray) -> tuple[NDArray, float]:
    """The centres of the grid boxes that hold points, on a grid that leaves few enough."""
    spacing, boxes = 8.0, np.zeros((1, points.shape[1]))
    while spacing > CLOSEST:
        finer = np.floor(points / (spacing / 2)).astype(np.int64)
        if len(finer := finer[label_rows(finer)[0]]) > MOST_SENSORS[points.shape[1]]:
            break
        spacing, boxes = spacing / 2, finer
    return (boxes + 0.5) * spacing, spacing
