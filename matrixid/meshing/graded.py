"""Whole meshes of the built-in shapes, graded toward wells and sensors, made on one rank."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshing
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from matrixid.errors import InputError
from matrixid.memory import available_memory
from matrixid.meshing.distribution import entity_nodes
from matrixid.meshing.grading import CLOSEST, Frame, Sizes, in_order, sizes_near
from matrixid.meshing.limits import check_cells
from matrixid.meshing.outlines import Circle, Polygon
from matrixid.meshing.rows import label_rows
from matrixid.meshing.simplices import Simplices
from matrixid.meshing.triangulation import triangulate

#: By dimension: the default size goes this often into the side of a square or cube as large as
#: the body, and such a square or cube of the largest size holds about this many cells.
ACROSS, CELLS_PER_BLOCK = {2: 36, 3: 7}, {2: 3, 3: 32}

Mesher = Callable[[Sizes], Simplices]


@dataclass(frozen=True, eq=False)
class Request:
    """The largest cell, and the places to grade toward, in the user's coordinates."""

    size: float | None
    sensors: ArrayLike | None
    wells: ArrayLike | None


def disc(centre: NDArray, radius: float, request: Request) -> Simplices:
    frame = Frame(centre, 2 * radius)

    def mesher(sizes: Sizes) -> Simplices:
        # Electrodes get vertices, since the rim's straight sides would leave them outside.
        x, y = sizes.places[abs(np.hypot(*sizes.places.T) - 0.5) < 1e-3].T
        turns = np.sort(np.arctan2(y, x) / (2 * np.pi) % 1)
        gaps = np.pi * np.diff(turns, append=turns[:1] + 1)
        unit = Circle(np.zeros(2), 0.5)
        fixed = turns[gaps > sizes(unit(turns)) / 2]
        t, inner, cells = triangulate(unit, fixed if len(fixed) else np.zeros(1), sizes)
        return _plane(Circle(centre, radius)(t), inner, cells, frame)

    # Larger cells would not make a round rim.
    return _graded(mesher, frame, np.pi / 4, request, at_most=1 / 16)


def polygon(vertices: NDArray, request: Request) -> Simplices:
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    frame = Frame((low + high) / 2, (high - low).max() or 1.0)
    corners = frame.inward(vertices)
    kept = np.flatnonzero((corners != np.roll(corners, -1, axis=0)).any(axis=1))
    if len(kept) < 3:
        raise InputError("polygon has fewer than three different vertices. Give at least three.")
    if crossing := Polygon(corners[kept]).crossing():
        first, second = sorted(kept[list(crossing)] + 1)
        raise InputError(
            f"polygon crosses or touches itself: the sides from vertices {first} and {second} "
            "intersect. List the vertices in order around an area."
        )
    # The mesh depends neither on the first vertex nor on the sense of the list.
    kept = kept if Polygon(corners[kept]).area > 0 else kept[::-1]
    kept = np.roll(kept, -label_rows(corners[kept])[0][0])
    outline = Polygon(corners[kept])
    gaps = KDTree(outline.corners).query(outline.corners, k=2)[0][:, 1]

    def mesher(sizes: Sizes) -> Simplices:
        sizes = sizes.including(outline.corners, np.maximum(2 * gaps, CLOSEST))
        t, inner, cells = triangulate(outline, np.arange(outline.period, dtype=float), sizes)
        return _plane(Polygon(vertices[kept])(t), inner, cells, frame)

    return _graded(mesher, frame, outline.area, request)


def brick(low: NDArray, high: NDArray, request: Request) -> Simplices:
    """A regular mesh, whose long edges DOLFINx then halves."""
    frame = Frame(low, (high - low).max())
    sides = np.array([frame.length(side) for side in high - low])

    def mesher(sizes: Sizes) -> Simplices:
        counts = np.ceil(sides * np.sqrt(3) / sizes.largest).astype(int)
        check_cells(6 * counts.prod(dtype=float), 3, available_memory())
        mesh = meshing.create_box(MPI.COMM_SELF, [np.zeros(3), sides], counts)
        while True:
            ends = mesh.geometry.x[entity_nodes(mesh, 1)]
            long = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) > 1.0001 * sizes(ends.mean(1))
            if not long.any():
                break
            check_cells(len(ends) + 8 * long.sum(), 3, available_memory())
            mesh = meshing.refine(mesh, np.flatnonzero(long).astype(np.int32))[0]
        share = mesh.geometry.x / sides
        return Simplices(low + share * (high - low), np.array(mesh.geometry.dofmaps[0], np.int64))

    return _graded(mesher, frame, sides.prod(), request)


def _graded(
    mesher: Mesher, frame: Frame, volume: float, request: Request, at_most: float = 2.0
) -> Simplices:
    dim = len(frame.origin)
    default = volume ** (1 / dim) / ACROSS[dim]
    largest = min(default if request.size is None else frame.length(request.size), at_most)
    with np.errstate(over="ignore", divide="ignore"):
        count = CELLS_PER_BLOCK[dim] * volume / np.float64(largest) ** dim
    check_cells(count, dim, available_memory())
    wells, sensors = (_places(given, frame) for given in (request.wells, request.sensors))
    if count / 40 < len(sensors) < 10 * count + 20_000:
        # Readings simulated at this shape's own vertices must find the same mesh again.
        whole = mesher(Sizes(largest, *sizes_near(wells, sensors[:0], volume)))
        gaps = KDTree(sensors).query(frame.inward(whole.points))[0]
        if np.mean(gaps < 0.02 * largest) > 0.9:
            return whole
    return mesher(Sizes(largest, *sizes_near(wells, sensors, volume)))


def _places(given: ArrayLike | None, frame: Frame) -> NDArray:
    """The distinct usable points. Those far outside are refused later, with their line."""
    dim = len(frame.origin)
    points = np.asarray([] if given is None else given, dtype=float)
    if points.ndim != 2 or points.shape[1] < dim:
        return np.empty((0, dim))
    points = points[:, :dim]
    points = frame.inward(points[(abs(points - frame.origin) < 2 * frame.width).all(axis=1)])
    return in_order(points)


def _plane(rim: NDArray, inner: NDArray, cells: NDArray, frame: Frame) -> Simplices:
    return Simplices(np.concatenate([rim, frame.origin + frame.width * inner]), cells)
