"""Graded triangles inside an outline, by Qhull's Delaunay triangulation.

The points come from nested lattices of equilateral triangles, which are smoothed where they meet
each other and the outline. Nothing is random, so the same outline and sizes give the same mesh.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, KDTree

from matrixid.errors import InputError
from matrixid.meshing.grading import Sizes
from matrixid.meshing.outlines import Circle, Polygon
from matrixid.meshing.rows import label_rows

SLACK = 0.9  # the lattice's spacing over the longest edge allowed, which leaves room to smooth
LATTICE = np.array([[1, 0], [0.5, np.sqrt(0.75)]])
NEIGHBOURS = np.array([[0, 0], [1, 0], [0, 1], [-1, 1], [-1, 0], [0, -1], [1, -1]])
# Straight sides on the convex hull would give slivers, so these points take the hull.
FAR = np.array([[-1.5, -1.4], [1.4, -1.5], [1.5, 1.4], [-1.4, 1.5]])
SMOOTHED_ROUNDS, MOST_CUTS = 2, 20


def triangulate(
    outline: Circle | Polygon, fixed: NDArray, sizes: Sizes
) -> tuple[NDArray, NDArray, NDArray]:
    """The outline's parameter at the rim's vertices, the inner vertices, and the triangles.

    The outline lies within the unit square about 0. `fixed` are parameters that need a vertex.
    The rim's vertices are numbered first.
    """
    t = _divide(outline, fixed, sizes)
    inner = _lattices(Polygon(outline(t)), sizes)
    for _ in range(SMOOTHED_ROUNDS):
        t, points, cells = _delaunay(outline, fixed, t, inner)
        inner = _smoothed(points, cells, len(t))[len(t) :]
    t, points, cells = _delaunay(outline, fixed, t, inner)
    points, cells = _bisected(points, cells, 0.9999 * sizes.largest)
    return t, points[len(t) :], cells


def _delaunay(
    outline: Circle | Polygon, fixed: NDArray, t: NDArray, inner: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Triangulate, and cut the rim's sides until each is an edge."""
    for _ in range(MOST_CUTS):
        rim = outline(t)
        inner = _clear_of(rim, inner)
        points = np.concatenate([rim, inner, FAR])
        cells = Delaunay(points).simplices.astype(np.int64)
        sides = np.column_stack([np.arange(len(t)), np.roll(np.arange(len(t)), -1)])
        missing = ~np.isin(_keys(sides), _keys(_edges(cells[(cells < len(t)).any(axis=1)])))
        if not missing.any():
            return t, points[: -len(FAR)], cells[Polygon(rim).contains(points[cells].mean(axis=1))]
        t = np.union1d(t, _cuts(outline, t, fixed)[missing])
    raise InputError("The outline is too narrow in places to mesh. Widen it, or give a mesh file.")


def _divide(outline: Circle | Polygon, fixed: NDArray, sizes: Sizes) -> NDArray:
    """Parameters that divide the outline between the fixed ones in step with the sizes."""
    stops = np.append(fixed, fixed[0] + outline.period)
    t = np.union1d(stops, (stops[1:] + stops[:-1]) / 2)
    while True:
        middles = (t[1:] + t[:-1]) / 2
        steps = np.linalg.norm(np.diff(outline(t), axis=0), axis=1) / sizes(outline(middles))
        if steps.max() < 0.3:
            break
        t = np.union1d(t, middles[steps >= 0.3])
    travelled = np.append(0, np.cumsum(steps))
    marks = travelled[np.searchsorted(t, stops)]
    counts = np.ceil(np.diff(marks) / (0.87 * SLACK)).astype(int)
    even = np.interp(np.arange(counts.sum()), np.append(0, np.cumsum(counts)), marks)
    return np.interp(even, travelled, t)


def _lattices(rim: Polygon, sizes: Sizes) -> NDArray:
    """Points of ever finer lattices, each where the one before is too coarse."""
    spacing = SLACK * sizes.largest * 2 ** np.ceil(np.log2(4 / sizes.largest))
    tree = KDTree(rim.corners)
    active = np.zeros((1, 2), dtype=np.int64)
    found: list[NDArray] = []
    while len(active):
        spacing /= 2
        indices = (2 * active[:, None] + NEIGHBOURS).reshape(-1, 2)
        indices = indices[label_rows(indices)[0]]
        x = spacing * (indices[:, :1] * LATTICE[0] + indices[:, 1:] * LATTICE[1])
        size, inside = sizes(x), rim.contains(x)
        gap = tree.query(x, distance_upper_bound=2 * spacing + sizes.largest)[0]
        # Each point is judged once, on the coarsest lattice that holds it.
        fresh = (indices % 2).any(axis=1) if found else True
        needed = fresh & inside & (SLACK * size < 1.999 * spacing)
        found.append(x[needed & (gap > 0.6 * SLACK * size)])
        least = np.maximum(size - sizes.growth * spacing, sizes.sizes.min(initial=sizes.largest))
        active = indices[(inside | np.isfinite(gap)) & (SLACK * least < 0.9995 * spacing)]
    return np.concatenate(found)


def _clear_of(rim: NDArray, inner: NDArray) -> NDArray:
    """The points inside the rim, but for those so near a side that they would flatten its cell."""
    ends = np.roll(rim, -1, axis=0)
    reach = 0.45 * np.linalg.norm(ends - rim, axis=1)
    kept = Polygon(rim).contains(inner)
    for near in KDTree(inner).query_ball_point((rim + ends) / 2, reach):
        kept[near] = False
    return inner[kept]


def _cuts(outline: Circle | Polygon, t: NDArray, fixed: NDArray) -> NDArray:
    """Where to cut each side of the rim.

    Sides at a corner are cut at a power of two from it. Otherwise the two sides of a sharp
    corner could cut each other for ever.
    """
    ends = np.append(t[1:], t[0] + outline.period)
    lengths = np.linalg.norm(outline(ends) - outline(t), axis=1)
    share = 2 ** np.round(np.log2(lengths / 2)) / lengths
    at_corner = np.isin(t, fixed)
    share = np.where(at_corner, share, np.where(np.roll(at_corner, -1), 1 - share, 0.5))
    return t + share * (ends - t)


def _smoothed(points: NDArray, cells: NDArray, pinned: int) -> NDArray:
    """Move the inner points toward the mean of their neighbours."""
    own, other = _edges(cells).T  # each inner edge stands once in each direction
    degree = np.bincount(own, minlength=len(points))
    free = np.flatnonzero(degree[pinned:]) + pinned
    points = points.copy()
    for _ in range(4):
        for x in points.T:
            x[free] += 0.8 * (np.bincount(own, x[other])[free] / degree[free] - x[free])
    return points


def _bisected(points: NDArray, cells: NDArray, size: float) -> tuple[NDArray, NDArray]:
    """Halve the edges that exceed the size, each once it is the longest of both its triangles."""
    finished = []
    while len(cells):
        ends = points[_edges(cells)]
        lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).reshape(-1, 3)
        long = lengths.max(axis=1) > size
        finished.append(cells[~long])
        # Equal lengths are told apart by their vertices, so that neighbours agree.
        longest = np.lexsort((_keys(_edges(cells)).reshape(-1, 3), lengths))[long, -1:]
        cells = np.take_along_axis(cells[long], (longest + np.arange(3)) % 3, axis=1)
        _, edge, counts = np.unique(_keys(cells[:, :2]), return_inverse=True, return_counts=True)
        ready = counts[edge] == 2
        _, first, middle = np.unique(edge[ready], return_index=True, return_inverse=True)
        (a, b, c), middle = cells[ready].T, middle + len(points)
        points = np.concatenate([points, (points[a[first]] + points[b[first]]) / 2])
        halves = np.column_stack([a, middle, c]), np.column_stack([middle, b, c])
        cells = np.concatenate([cells[~ready], *halves])
    return points, np.concatenate(finished)


def _edges(cells: NDArray) -> NDArray:
    return cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def _keys(edges: NDArray) -> NDArray:
    return edges.min(axis=1) * 2**32 + edges.max(axis=1)
