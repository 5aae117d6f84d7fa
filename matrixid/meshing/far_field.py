"""The whole mesh of an unbounded body: fine in the survey, with cells that grow far beyond it.

The sizes depend on the survey alone, so a longer reach adds outer cells and changes no inner one.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from matrixid.errors import InputError
from matrixid.memory import available_memory
from matrixid.meshing.bisection import bisected, widths
from matrixid.meshing.details import Region, details, faces
from matrixid.meshing.grading import MOST_SENSORS, Frame, Sizes, in_order
from matrixid.meshing.limits import check_cells
from matrixid.meshing.rows import label_rows
from matrixid.meshing.simplices import Simplices
from matrixid.meshing.survey import Survey

#: By dimension: a cell's width over its distance from the nearest well, with few wells and with
#: many. The error of a point source's state goes with its square.
GROWTH = {2: (0.15, 0.3), 3: (0.21, 0.5)}
FEW_WELLS, MANY_WELLS = 4, 64
#: By dimension: the growth far away, and the distances in survey sizes over which it sets in. In a
#: plane every distance adds alike to the state, so the cells stay fine for longer than in space.
FAR_GROWTH, FAR = {2: 0.3, 3: 0.7}, {2: (30, 1000), 3: (2, 20)}
#: The sizes leave room for a ratio of 4, which halves them across the grain. One number needs none.
SCALAR = 2.0
#: Cells stop shrinking toward a well at this share of the distance to its nearest reading.
CORE = 0.25
#: By dimension: the default size goes this often into the survey's size.
ACROSS = {2: 24, 3: 8}
#: A test that is read only in its own well still reaches this many radii, and far more.
RADII = 100
#: A sensor this near a well, in survey sizes, is that well with its position rounded.
SAME_PLACE = 2e-4
#: A vertex that moves onto a well or sensor takes along those within so many cell widths.
DRAG = 3
#: Sources are sought near the survey and far from it, within these multiples of its size; or if it
#: has no size, within this length.
SEARCHED, ANY_LENGTH = (1, 100), 1e6


def far_field(survey: Survey, half: bool, size: float | None, reach: float) -> Simplices:
    """A square or cube around the survey, or with `half` its part below z = 0."""
    dim = survey.wells.shape[1]
    box, places, sizes = _extent(survey, half)
    origin = min(survey.wells.tolist(), default=None) or box.mean(axis=0).tolist()
    if half:
        origin[2] = box[1, 2] = 0.0
    frame = Frame(np.array(origin), np.ptp(box, axis=0).max())
    low, high = frame.inward(box)
    even = 1 / ACROSS[dim] if size is None else frame.length(size) / np.sqrt(dim)
    with np.errstate(over="ignore", divide="ignore"):
        check_cells(np.prod(1 + (high - low) / np.float64(even)), dim, available_memory())

    sensors = in_order(frame.inward(survey.sensors))
    wells, radii = _distinct_wells(survey, frame)
    cores = _cores(wells, radii, sensors)
    scale = max(1.0, RADII * radii.max(initial=0))
    near = np.interp(np.log(len(wells) or 1), np.log([FEW_WELLS, MANY_WELLS]), GROWTH[dim])
    tree = KDTree(wells)
    lengths = np.array([frame.length(each) for each in sizes])
    fine = Sizes(np.inf, frame.inward(places), lengths / np.sqrt(dim))

    def too_large(corners: NDArray) -> NDArray:
        x = corners.mean(axis=1)
        outside = np.linalg.norm(x - x.clip(low, high), axis=1)
        growth = np.interp(np.log1p(outside / scale), np.log1p(FAR[dim]), (near, FAR_GROWTH[dim]))
        allowed = np.minimum(even + growth * outside, fine(x, growth))
        if len(wells):
            distances, nearest = tree.query(x, k=range(1, min(4, len(wells)) + 1))
            allowed = np.minimum(allowed, growth * np.maximum(distances, cores[nearest]).min(1))
        return widths(corners) > allowed * (SCALAR if survey.scalar and not size else 1)

    edge = 2.0 ** np.ceil(np.log2(reach * scale))
    axes = [np.array([-edge, 0, edge])] * dim
    points, cells = bisected([*axes[:2], axes[2][:2]] if half else axes, too_large)
    points = frame.origin + frame.width * points
    few = survey.sensors if len(sensors) <= MOST_SENSORS[dim] else survey.sensors[:0]
    anchors = [each[label_rows(frame.inward(each))[0]] for each in (survey.wells, few)]
    return Simplices(_moved_onto(np.vstack(anchors), points, cells, half), cells)


def _extent(survey: Survey, half: bool) -> tuple[NDArray, NDArray, NDArray]:
    """The corners of the box around the wells and sensors, and the details' places and sizes."""
    radii = np.array(survey.radii)[:, None]
    points = np.vstack([survey.wells - radii, survey.wells + radii, survey.sensors])
    if not len(points):
        points = np.zeros((1, points.shape[1]))
    own = np.array([points.min(axis=0), points.max(axis=0)])
    width, found = np.ptp(own, axis=0).max(), []
    lone = not width > 1e-11 * abs(own).max()
    for margin in [ANY_LENGTH] if lone else width * np.array(SEARCHED):
        low, high = own + np.array([[-margin], [margin]])
        if half:
            high[2] = 0.0
        # Larger spots are cut off by the region, or resolved by the cells that are there anyway.
        top = faces(low, high)[-1:] * half
        found.append(details(survey, Region(low, high), top, own, margin / 20))
    places, sizes = map(np.concatenate, zip(*found, strict=True))
    if lone:
        if not len(places):
            raise InputError(
                "An unbounded body takes its scale from the wells, sensors and sources, but they "
                "are all at one place. Give a sensor away from the well, or the well's radius."
            )
        points = np.vstack([points, places[sizes < 2 * sizes.min()]])
    return np.array([points.min(axis=0), points.max(axis=0)]), places, sizes


def _distinct_wells(survey: Survey, frame: Frame) -> tuple[NDArray, NDArray]:
    """Each place that has a well, with the least radius given there."""
    places = frame.inward(survey.wells)
    first, labels = label_rows(places)
    radii = np.full(len(first), np.inf)
    np.minimum.at(radii, labels, [frame.length(r) if r else np.inf for r in survey.radii])
    return places[first], np.nan_to_num(radii, posinf=0.0)


def _cores(wells: NDArray, radii: NDArray, sensors: NDArray) -> NDArray:
    """The distance from each well within which its cells are all alike."""
    cores = np.empty(len(wells))
    for k, (well, radius) in enumerate(zip(wells, radii, strict=True)):
        distances = np.linalg.norm(sensors - well, axis=1)
        if radius and (distances <= radius).any():  # it is read at its wall
            cores[k] = radius
        elif len(sensors) > MOST_SENSORS[wells.shape[1]]:  # one of a field is always close by
            cores[k] = CORE * np.quantile(distances, 0.01)
        else:
            cores[k] = CORE * distances[distances > SAME_PLACE].min(initial=1)
    return cores.clip(min=CORE * SAME_PLACE / RADII)


def _moved_onto(anchors: NDArray, points: NDArray, cells: NDArray, half: bool) -> NDArray:
    """The points with the nearest moved onto each anchor, unless an earlier anchor is too close."""
    local = np.full(len(points), np.inf)
    np.minimum.at(local, cells, widths(points[cells])[:, None])
    tree, moved, fixed = KDTree(points), points.copy(), np.zeros(len(points), dtype=bool)
    for anchor, nearest in zip(anchors, tree.query(anchors, k=4)[1], strict=True):
        if half:  # the top stays flat, and the cells under it keep most of their height
            depths = -points[nearest, 2]
            nearest = nearest[abs(anchor[2] + depths) <= depths / DRAG]
        if not len(nearest):
            continue
        vertex = nearest[0]
        radius, step = DRAG * local[vertex], anchor - moved[vertex]
        near = np.array(tree.query_ball_point(points[vertex], radius))
        distances = np.linalg.norm(points[near] - points[vertex], axis=1)
        if fixed[near].any() or np.linalg.norm(step) > local[vertex]:
            continue
        steps = (1 - distances / radius)[:, None] * step
        if half and points[vertex, 2]:
            steps[:, 2] *= np.minimum(points[near, 2] / points[vertex, 2], 1)
        moved[near] += steps
        moved[vertex], fixed[vertex] = anchor, True
    return moved
