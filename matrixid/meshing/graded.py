"""Whole meshes of the built-in shapes, graded toward wells and sensors, made on one rank."""

from collections.abc import Callable, Sequence

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshing
from numpy.typing import NDArray
from scipy.spatial import KDTree

from matrixid.errors import InputError
from matrixid.memory import available_memory
from matrixid.meshing.bisection import bisected, widths
from matrixid.meshing.details import Region, details, faces
from matrixid.meshing.distribution import entity_nodes
from matrixid.meshing.grading import CLOSEST, Frame, Sizes, in_order, sizes_near
from matrixid.meshing.limits import check_cells
from matrixid.meshing.outlines import Circle, Polygon
from matrixid.meshing.rows import label_rows
from matrixid.meshing.simplices import Simplices
from matrixid.meshing.survey import Survey
from matrixid.meshing.triangulation import triangulate

#: By dimension: the default size goes this often into the side of a square or cube as large as
#: the body, and such a square or cube of the largest size holds about this many cells.
ACROSS, CELLS_PER_BLOCK = {2: 36, 3: 7}, {2: 3, 3: 32}

#: By dimension: a steady problem's mesh changes only for a spot that needs cells under this share
#: of the largest, and so is only two to four cells wide. Checkpoints hold on to the other meshes.
PLAINLY_FINER = {2: 0.5, 3: 0.15}
#: A brick that is bisected starts from about so many boxes, in at least so many layers.
BOXES, LAYERS = 2500, 6

Mesher = Callable[[Sizes], Simplices]


def disc(centre: NDArray, radius: float, size: float | None, survey: Survey) -> Simplices:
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
    largest = min(_largest(frame, np.pi / 4, size), 1 / 16)
    box, rim = centre + np.array([[-radius], [radius]]), _around(Circle(centre, radius))
    return _graded(
        mesher, frame, np.pi / 4, largest, survey, _details(survey, box, [rim], frame, largest)
    )


def rectangle(low: NDArray, high: NDArray, size: float | None, survey: Survey) -> Simplices:
    vertices = np.array([low, [high[0], low[1]], high, [low[0], high[1]]])
    return polygon(vertices, size, survey, faces(low, high))


def polygon(
    vertices: NDArray, size: float | None, survey: Survey, sides: Sequence[Region] = ()
) -> Simplices:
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

    largest, sides = (
        _largest(frame, outline.area, size),
        sides or [_around(Polygon(vertices[kept]))],
    )
    fine = _details(survey, np.array([low, high]), sides, frame, largest)
    return _graded(mesher, frame, outline.area, largest, survey, fine)


def brick(low: NDArray, high: NDArray, size: float | None, survey: Survey) -> Simplices:
    frame = Frame(low, (high - low).max())
    sides = np.array([frame.length(side) for side in high - low])
    largest = _largest(frame, sides.prod(), size)
    fine = _details(survey, np.array([low, high]), faces(low, high), frame, largest)
    layered = survey.transient or len(fine[0])
    if layered and size is None:
        largest = float(np.sqrt(3) * _box_width(sides))

    def mesher(sizes: Sizes) -> Simplices:
        points, cells = (_layered if layered else _halved)(sides, sizes)
        return Simplices(low + points / sides * (high - low), cells)

    return _graded(mesher, frame, sides.prod(), largest, survey, fine)


def _halved(sides: NDArray, sizes: Sizes) -> tuple[NDArray, NDArray]:
    """A regular mesh, whose long edges DOLFINx then halves."""
    counts = np.ceil(sides * np.sqrt(3) / sizes.largest).astype(int)
    check_cells(6 * counts.prod(dtype=float), 3, available_memory())
    mesh = meshing.create_box(MPI.COMM_SELF, [np.zeros(3), sides], counts)
    while True:
        ends = mesh.geometry.x[entity_nodes(mesh, 1)]
        long = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) > 1.0001 * sizes(ends.mean(1))
        if not long.any():
            return mesh.geometry.x, np.array(mesh.geometry.dofmaps[0], np.int64)
        check_cells(len(ends) + 8 * long.sum(), 3, available_memory())
        mesh = meshing.refine(mesh, np.flatnonzero(long).astype(np.int32))[0]


def _layered(sides: NDArray, sizes: Sizes) -> tuple[NDArray, NDArray]:
    """A bisected mesh. A thin side is stretched meanwhile, which leaves its cells flat."""
    width = sizes.largest / np.sqrt(3)
    counts = np.ceil(sides / width - 1e-6).astype(int).clip(min=min(LAYERS, np.ceil(1 / width)))
    check_cells(6 * counts.prod(dtype=float), 3, available_memory())
    stretch = width * counts / sides
    sizes = Sizes(sizes.largest, sizes.places * stretch, sizes.sizes)
    points, cells = bisected(
        [width * np.arange(count + 1) for count in counts],
        lambda corners: np.sqrt(3) * widths(corners) > 1.0001 * sizes(corners.mean(axis=1)),
    )
    return points / points.max(axis=0) * sides, cells


def _box_width(sides: NDArray) -> float:
    """The width of which a brick holds `BOXES`, with the thin sides in layers."""
    width = 1.0
    while np.maximum(sides / width, LAYERS).prod() < BOXES:
        width *= 0.98
    return width


def _largest(frame: Frame, volume: float, size: float | None) -> float:
    dim = len(frame.origin)
    return min(volume ** (1 / dim) / ACROSS[dim] if size is None else frame.length(size), 2.0)


def _around(outline: Circle | Polygon) -> Region:
    return Region(np.zeros(1), np.array([outline.period]), lambda t: outline(t[:, 0]))


def _details(
    survey: Survey, box: NDArray, sides: Sequence[Region], frame: Frame, largest: float
) -> tuple[NDArray, NDArray]:
    """The places and sizes that sources, patches and the walls of wells need, in the frame."""
    below = largest * frame.width * (1 if survey.transient else PLAINLY_FINER[box.shape[1]])
    places, sizes = details(survey, Region(*box), sides, box, below)
    return frame.inward(places), np.array([max(frame.length(each), CLOSEST) for each in sizes])


def _graded(
    mesher: Mesher,
    frame: Frame,
    volume: float,
    largest: float,
    survey: Survey,
    fine: tuple[NDArray, NDArray],
) -> Simplices:
    dim = len(frame.origin)
    with np.errstate(over="ignore", divide="ignore"):
        count = CELLS_PER_BLOCK[dim] * volume / np.float64(largest) ** dim
    check_cells(count, dim, available_memory())
    wells, sensors = (_places(given, frame) for given in (survey.wells, survey.sensors))

    def mesh_for(sensors: NDArray) -> Simplices:
        near = sizes_near(wells, sensors, volume, survey.transient)
        return mesher(Sizes(largest, *near).including(*fine))

    if count / 40 < len(sensors) < 10 * count + 20_000:
        # Readings simulated at this shape's own vertices must find the same mesh again.
        whole = mesh_for(sensors[:0])
        gaps = KDTree(sensors).query(frame.inward(whole.points))[0]
        if np.mean(gaps < 0.02 * largest) > 0.9:
            return whole
    return mesh_for(sensors)


def _places(points: NDArray, frame: Frame) -> NDArray:
    """The distinct usable points. Those far outside are refused later, with their line."""
    points = points[:, : len(frame.origin)]
    points = frame.inward(points[(abs(points - frame.origin) < 2 * frame.width).all(axis=1)])
    return in_order(points)


def _plane(rim: NDArray, inner: NDArray, cells: NDArray, frame: Frame) -> Simplices:
    return Simplices(np.concatenate([rim, frame.origin + frame.width * inner]), cells)
