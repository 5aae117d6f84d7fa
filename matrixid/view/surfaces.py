"""The triangles that show a field: a flat mesh, its raised graph, or cuts through a solid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

#: A thinner body is stretched to this share of its length, or nothing could be seen in it.
THINNEST = 0.2
#: The edges that a plane crosses, as triangles, by how many sorted corners lie below it.
_CROSSINGS = [
    (1, [(0, 1), (0, 2), (0, 3)]),
    (2, [(0, 2), (0, 3), (1, 3)]),
    (2, [(0, 2), (1, 3), (1, 2)]),
    (3, [(0, 3), (1, 3), (2, 3)]),
]


@dataclass(frozen=True, eq=False)
class Surface:
    """Triangles in a box, which is drawn with its longest side 1 and its centre at the origin.

    Attributes:
        points: Shape (n, 2) or (n, 3), in the user's coordinates.
        cells: The mesh cell that each of the `faces` lies in.
        box: The lowest and the highest corner.
        axes: The coordinate axis behind each column of `points`. A graph has a third column more.
    """

    points: NDArray
    faces: NDArray
    cells: NDArray
    box: NDArray
    axes: tuple[int, ...]

    @property
    def is_flat(self) -> bool:
        return self.points.shape[1] == 2

    @property
    def is_graph(self) -> bool:
        return self.points.shape[1] > len(self.axes)

    @cached_property
    def _true_sides(self) -> NDArray:
        lengths = np.ptp(self.box, axis=0)[: len(self.axes)]
        return lengths / lengths.max()

    @property
    def sides(self) -> NDArray:
        sides = self._true_sides.clip(THINNEST)
        return np.append(sides, 0.6) if self.is_graph else sides

    @property
    def labels(self) -> list[str]:
        return [
            "xyz"[axis] + (", stretched" if side < THINNEST else "")
            for axis, side in zip(self.axes, self._true_sides, strict=True)
        ]

    def scaled(self, points: NDArray) -> NDArray:
        """Where points are drawn. Graphics cards lack the digits for map coordinates."""
        return (points - self.box.mean(axis=0)) / np.ptp(self.box, axis=0) * self.sides

    @cached_property
    def lattice(self) -> tuple[NDArray, NDArray]:
        """Evenly spaced points on a flat surface, and the mesh cell that holds each."""
        counts = np.maximum(np.round(self.sides * 15), 1)
        spacing = np.ptp(self.box, axis=0) / counts
        corners = ((self.points - self.box[0]) / spacing - 0.5)[self.faces.T]
        near = np.flatnonzero((np.ceil(corners.min(axis=0)) <= corners.max(axis=0)).all(axis=1))
        nodes = np.indices(counts.astype(int)).reshape(2, -1).T
        if not len(near):
            return nodes[:0], near
        a = corners[:, near, None] - nodes
        b = np.roll(a, 1, axis=0)
        turns = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
        inside = (turns >= -1e-12).all(axis=0) | (turns <= 1e-12).all(axis=0)
        inside &= abs(turns.sum(axis=0)) > 1e-12
        found = inside.any(axis=0)
        faces = near[inside.argmax(axis=0)[found]]
        return self.box[0] + (nodes[found] + 0.5) * spacing, self.cells[faces]


def whole(points: NDArray, cells: NDArray) -> Surface:
    """A flat mesh as it is, or a solid as three cuts that cross near its middle."""
    if cells.shape[1] == 3:
        return Surface(points[:, :2], cells, np.arange(len(cells)), _box(points[:, :2]), (0, 1))
    middle = _middle(points, cells)
    triangles, sources = zip(*(_cut(points, cells, k, middle[k]) for k in range(3)), strict=True)
    return _loose(np.concatenate(triangles), np.concatenate(sources), _box(points), (0, 1, 2))


def slices(points: NDArray, cells: NDArray) -> list[tuple[int, float, Surface]]:
    """Three cuts through a solid, laid flat, each with the axis across it and its place there."""
    middle, found = _middle(points, cells), []
    for across, axes in ((2, (0, 1)), (1, (0, 2)), (0, (1, 2))):
        triangles, sources = _cut(points, cells, across, middle[across])
        surface = _loose(triangles[..., axes], sources, _box(points)[:, axes], axes)
        found.append((across, middle[across], surface))
    return found


def raised(flat: Surface, heights: NDArray, *, per_point: bool) -> Surface:
    """The graph of heights from 0 to 1. Those given per face are averaged to the points."""
    if not per_point:
        corners, count = flat.faces.ravel(), len(flat.points)
        sums = np.bincount(corners, heights.repeat(3), count)
        heights = sums / np.bincount(corners, minlength=count).clip(1)
    points, box = np.column_stack([flat.points, heights]), np.column_stack([flat.box, [0, 1]])
    return Surface(points, flat.faces, flat.cells, box, flat.axes)


def centres(points: NDArray, cells: NDArray) -> NDArray:
    return sum(points[corner] for corner in cells.T) / cells.shape[1]


def _box(points: NDArray) -> NDArray:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _middle(points: NDArray, cells: NDArray) -> NDArray:
    """The centre of the most central cell: a hollow body may have nothing at its own centre."""
    candidates, box = centres(points, cells), _box(points)
    offsets = (candidates - box.mean(axis=0)) / np.ptp(box, axis=0)
    return candidates[(offsets**2).sum(axis=1).argmin()]


def _cut(points: NDArray, cells: NDArray, axis: int, level: float) -> tuple[NDArray, NDArray]:
    """The triangles in which a plane meets tetrahedra, and the cell of each."""
    height = points[:, axis] - level
    below = (height < 0)[cells].sum(axis=1)
    triangles, sources = [], []
    for count, edges in _CROSSINGS:
        crossed = np.flatnonzero(below == count)
        corners = np.take_along_axis(cells[crossed], height[cells[crossed]].argsort(axis=1), 1)
        low, high = (corners[:, ends] for ends in np.transpose(edges))
        share = (height[low] / (height[low] - height[high]))[..., None]
        triangles.append(points[low] + share * (points[high] - points[low]))
        sources.append(crossed)
    return np.concatenate(triangles), np.concatenate(sources)


def _loose(triangles: NDArray, cells: NDArray, box: NDArray, axes: tuple[int, ...]) -> Surface:
    faces = np.arange(3 * len(cells)).reshape(-1, 3)
    return Surface(triangles.reshape(-1, len(axes)), faces, cells, box, axes)
