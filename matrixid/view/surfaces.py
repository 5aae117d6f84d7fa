"""The triangles that show a field: a flat mesh, its raised graph, or cuts through a solid."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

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
#: Likewise what lies below a plane of a triangle. An edge (k, k) is the corner k.
_REMAINS = [
    (1, [(0, 0), (0, 1), (0, 2)]),
    (2, [(0, 0), (1, 1), (1, 2)]),
    (2, [(0, 0), (1, 2), (0, 2)]),
    (3, [(0, 0), (1, 1), (2, 2)]),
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


def whole(points: NDArray, cells: NDArray, box: NDArray | None = None) -> Surface:
    """What a box holds of a flat mesh, or of a solid: three cuts that cross near its middle."""
    points = points[:, : cells.shape[1] - 1]
    box = bounds(points) if box is None else box
    if cells.shape[1] == 3:
        return within(Surface(points, cells, np.arange(len(cells)), box, (0, 1)))
    middle = _middle(points, cells, box)
    triangles, sources = zip(*(_cut(points, cells, k, middle[k]) for k in range(3)), strict=True)
    return within(_loose(np.concatenate(triangles), np.concatenate(sources), box, (0, 1, 2)))


def slices(points: NDArray, cells: NDArray, box: NDArray) -> list[tuple[int, float, Surface]]:
    """Three cuts through a solid, laid flat, each with the axis across it and its place there."""
    middle, found = _middle(points, cells, box), []
    for across, axes in ((2, (0, 1)), (1, (0, 2)), (0, (1, 2))):
        triangles, sources = _cut(points, cells, across, middle[across])
        surface = within(_loose(triangles[..., axes], sources, box[:, axes], axes))
        found.append((across, middle[across], surface))
    return found


def boundary(cells: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The facets that only one cell has: their vertices, that cell, and its corner opposite."""
    # A sum of random keys names a facet whatever the order of its vertices.
    keys = np.random.default_rng(0).integers(2**61, size=cells.max() + 1)[cells]
    names = keys.sum(axis=1, keepdims=True) - keys
    _, first, counts = np.unique(names, return_index=True, return_counts=True)
    cell, corner = np.divmod(first[counts == 1], cells.shape[1])
    others = (corner[:, None] + np.arange(1, cells.shape[1])) % cells.shape[1]
    return cells[cell[:, None], others], cell, corner


def interpolated(surface: Surface, points: NDArray, cells: NDArray, values: NDArray) -> NDArray:
    """A field that is linear between the mesh's vertices, at the points of a surface in it."""
    holders = np.zeros(len(surface.points), dtype=int)
    holders[surface.faces] = surface.cells[:, None]
    corners = points[:, surface.axes][cells[holders]]
    spans, offsets = corners[:, 1:] - corners[:, :1], surface.points - corners[:, 0]
    shares = np.linalg.solve(spans.mT, offsets[..., None])[..., 0]
    at = values[cells[holders]]
    return at[:, 0] + (shares * (at[:, 1:] - at[:, :1])).sum(axis=1)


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


def bounds(points: NDArray) -> NDArray:
    return np.array([points.min(axis=0), points.max(axis=0)])


def _middle(points: NDArray, cells: NDArray, box: NDArray) -> NDArray:
    """The centre of the most central cell: a hollow body may have nothing at its own centre."""
    candidates = centres(points, cells)
    offsets = (candidates - box.mean(axis=0)) / np.ptp(box, axis=0)
    return candidates[(offsets**2).sum(axis=1).argmin()]


def within(surface: Surface) -> Surface:
    """The same, trimmed to its box."""
    points, faces, cells, box = surface.points, surface.faces, surface.cells, surface.box
    if ((box[0] <= points) & (points <= box[1])).all():
        return surface
    for axis, (end, sign) in product(range(box.shape[1]), enumerate((-1, 1))):
        # The margin keeps faces that lie in a side of the box.
        heights = sign * (points[:, axis] - box[end, axis]) - 1e-9 * np.ptp(box[:, axis])
        triangles, sources = _divide(points, faces, heights, _REMAINS)
        points, cells = triangles.reshape(-1, box.shape[1]), cells[sources]
        faces = np.arange(len(points)).reshape(-1, 3)
    if surface.is_flat:  # Its raised graph needs shared corners.
        points, places = np.unique(points, axis=0, return_inverse=True)
        faces = places.reshape(-1, 3)
    return Surface(points, faces, cells, box, surface.axes)


def _cut(points: NDArray, cells: NDArray, axis: int, level: float) -> tuple[NDArray, NDArray]:
    """The triangles in which a plane meets tetrahedra, and the cell of each."""
    return _divide(points, cells, points[:, axis] - level, _CROSSINGS)


def _divide(
    points: NDArray, cells: NDArray, height: NDArray, table: list
) -> tuple[NDArray, NDArray]:
    below = (height < 0)[cells].sum(axis=1)
    triangles, sources = [], []
    for count, edges in table:
        crossed = np.flatnonzero(below == count)
        corners = np.take_along_axis(cells[crossed], height[cells[crossed]].argsort(axis=1), 1)
        low, high = (corners[:, ends] for ends in np.transpose(edges))
        share = height[low] / np.where(low == high, 1, height[low] - height[high])
        triangles.append(points[low] + share[..., None] * (points[high] - points[low]))
        sources.append(crossed)
    return np.concatenate(triangles), np.concatenate(sources)


def _loose(triangles: NDArray, cells: NDArray, box: NDArray, axes: tuple[int, ...]) -> Surface:
    faces = np.arange(3 * len(cells)).reshape(-1, 3)
    return Surface(triangles.reshape(-1, len(axes)), faces, cells, box, axes)
