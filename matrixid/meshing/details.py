"""Find where a source or a patch is narrow, and the size of the cells that resolve it.

A profile is sampled on a lattice. Each spot that stands out from the background gets a finer
lattice of its own, until its width can be measured.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import compress, product

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from matrixid.meshing.rows import label_rows
from matrixid.meshing.survey import EVERYWHERE, Profile, Survey

#: By a region's dimension: the points along each axis of the first lattice, and of later ones.
SAMPLES = {1: (4097, 129), 2: (97, 41), 3: (21, 17)}
MOST_HINTS, MOST_SPOTS, MOST_ZOOMS = 12, 40, 30
#: A spot ends at this share of its peak, which makes a Gaussian 4.3 sigma wide.
LEVEL = 0.1
#: Lower peaks, as a share of the highest, are the skirts of a smooth profile.
LEAST_PEAK = 0.3
#: A spot's width over the longest edge in it.
ACROSS = 8
#: By the body's dimension: a long track or a thin layer gets larger cells than this many would be.
MOST_PLACES = {2: 1500, 3: 500}
#: The cells at the two ends of a patch on a curve are so much smaller still. They cost little,
#: and the state is singular where a fixed value ends.
END_REFINEMENT = 4
#: By the body's dimension: the longest edge at a well's wall, over its radius.
WALL = {2: 0.3, 3: 0.8}
#: A patch with under this share of its area on a side has spilt over the edge, as "x < 0.001" does.
SPILL = 0.1


@dataclass(frozen=True, eq=False)
class Region:
    """The box between two corners, which may be flat; or its image under `place`."""

    low: NDArray
    high: NDArray
    place: Callable[[NDArray], NDArray] = np.asarray


def faces(low: NDArray, high: NDArray) -> list[Region]:
    """The sides of a box without their edges, on which a neighbour's condition holds too."""
    flat, edge = np.eye(len(low), dtype=bool), 1e-5 * (high - low)
    return [
        Region(np.where(axis, end, low + edge), np.where(axis, end, high - edge))
        for axis in flat
        for end in (low, high)
    ]


def details(
    survey: Survey, inside: Region, sides: Sequence[Region], box: NDArray, below: float
) -> tuple[NDArray, NDArray]:
    """Places and the longest edge at each: wells' walls, and spots that need less than `below`."""
    dim, radii = box.shape[1], np.array(survey.radii, dtype=float)
    wells = survey.wells[np.flatnonzero(radii), :dim]
    ring = np.vstack([np.zeros(dim), np.eye(dim), -np.eye(dim)])[:, None] * radii[radii > 0, None]
    places = list(wells + ring)
    sizes = [WALL[dim] * radii[radii > 0]] * len(places)
    searches = [(each, _Search(EVERYWHERE, inside, box)) for each in survey.inside]
    for where, profiles in survey.on_boundary:
        patches = [_Search(where, side, box) for side in sides]
        areas = np.array([patch.area() for patch in patches])
        searches += product(profiles, compress(patches, areas >= SPILL * areas.max(initial=0)))
    for snapshots, patch in searches:
        region = patch.region
        spots = [spot for each in snapshots for spot in _Search(each, region, box).spots()]
        spots = [(x, size) for x, size in spots if size < below]
        if snapshots[0] is not patch.profile:
            spots = [(x[on], size) for x, size in spots if (on := patch.values(x) != 0).any()]
        if not spots:
            continue
        x = np.concatenate([points for points, _ in spots])
        size = np.concatenate([np.full(len(points), size) for points, size in spots])
        while len(kept := _thinned(x - x[0], size)) > MOST_PLACES[dim]:
            size *= 1.2
        if size.min() >= below:
            continue
        places.append(x[kept])
        sizes.append(size[kept])
        if (region.high > region.low).sum() == 1 and len(snapshots) == 1:
            places += [points[[0, -1]] for points, _ in spots]
            sizes += [np.full(2, size / END_REFINEMENT) for _, size in spots]
    return np.concatenate(places), np.concatenate(sizes)


def _thinned(x: NDArray, sizes: NDArray) -> NDArray:
    """The rows that leave one point in each box of about its size."""
    levels = np.round(2 * np.log2(sizes / sizes.min()))[:, None]
    boxes = np.floor(x / (sizes.min() * 2 ** (levels / 2)) + 0.123)  # round numbers lie on no wall
    return label_rows(np.hstack([levels, boxes]))[0]


class _Search:
    def __init__(self, profile: Profile, region: Region, box: NDArray) -> None:
        self.profile, self.region = profile, region
        self.box = np.pad(box, ((0, 0), (0, 3 - box.shape[1])))
        self.hints = np.unique(np.outer([-1, 0, 1], np.array(profile.hints, dtype=float)))
        self.samples = SAMPLES[int((region.high > region.low).sum())]
        self.background = np.nan

    def spots(self) -> Iterator[tuple[NDArray, float]]:
        """The points in each spot, and the longest edge that resolves it."""
        return self._zoom(self.region.low, self.region.high, 0)

    def area(self) -> float:
        """The measure of the part where the profile is not 0."""
        axes, x = self._lattice(self.region.low, self.region.high, self.samples[0])
        weights = reduce(np.multiply.outer, [np.gradient(a) for a in axes if len(a) > 1])
        return float(weights.ravel() @ (self.values(x) != 0))

    def _zoom(self, low: NDArray, high: NDArray, depth: int) -> Iterator[tuple[NDArray, float]]:
        axes, x = self._lattice(low, high, self.samples[depth > 0])
        heights = self._heights(x).reshape([len(axis) for axis in axes])
        around = np.ones([3] * len(axes), dtype=bool)
        labels, count = ndimage.label(heights > LEVEL * heights.max(), around)
        if count > MOST_SPOTS:  # a pattern all over the body, for which there is `size`
            return
        for label, spans in enumerate(ndimage.find_objects(labels), start=1):
            spot = labels == label
            if heights[spot].max() < LEAST_PEAK * heights.max():
                continue
            ends = [
                a[[max(s.start - 2, 0), min(s.stop + 1, len(a) - 1)]]
                for a, s in zip(axes, spans, strict=True)
            ]
            first, last = np.transpose(ends)
            if depth < MOST_ZOOMS and (last - first < (high - low) / 2).any():
                yield from self._zoom(first, last, depth + 1)
            elif (rim := ndimage.binary_dilation(spot, around) & ~spot).any():
                points = x[spot.ravel()]
                width = 2 * KDTree(x[rim.ravel()]).query(points)[0].max()
                yield points, width / ACROSS

    def _lattice(self, low: NDArray, high: NDArray, count: int) -> tuple[list[NDArray], NDArray]:
        """The axes and the points: even steps, the hints, and what lies halfway between those."""
        axes = []
        for first, last in zip(low, high, strict=True):
            hints = self.hints[(first < self.hints) & (self.hints < last)][:MOST_HINTS]
            halves = (hints[1:] + hints[:-1]) / 2
            axes.append(np.unique(np.concatenate([np.linspace(first, last, count), hints, halves])))
        lattice = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        return axes, self.region.place(lattice.reshape(-1, len(axes)))

    def values(self, x: NDArray) -> NDArray:
        with np.errstate(all="ignore"):
            found = self.profile.function(np.pad(x.T, ((0, 3 - x.shape[1]), (0, 0))), self.box)
        return np.broadcast_to(np.asarray(found, dtype=float), len(x))

    def _heights(self, x: NDArray) -> NDArray:
        """How far the profile is from its background. Rounding is no height."""
        values = self.values(x)
        finite = np.isfinite(values)
        if np.isnan(self.background) and finite.any():
            self.background = np.quantile(values[finite], 0.5, method="lower")
        heights = abs(values - self.background)
        return np.where(finite & (heights > 1e-9 * abs(self.background)), heights, 0)
