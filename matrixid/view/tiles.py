"""A painted panel with its axes, marks, ellipses and colour bar."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from matrixid.linalg import tensors
from matrixid.view import canvas, painting
from matrixid.view.canvas import GREY, INK, WIDTH
from matrixid.view.panels import Panel, Picture
from matrixid.view.text import coordinate, number

# In inches: the field's longest side, which takes a painting pixel for pixel, and its margins.
_FIELD, _LEFT, _BELOW, _ABOVE = 3.0, 0.65, 0.95, 0.4
_MARKS = {
    "sensors": {"marker": "o", "s": 10, "c": INK, "edgecolors": "white", "linewidths": 0.5},
    "wells": {"marker": "v", "s": 56, "c": "white", "edgecolors": INK, "linewidths": 0.7},
}


def image(picture: Picture) -> Image.Image:
    return canvas.sheet([[tile(panel) for panel in row] for row in picture.rows], picture.caption)


def tile(panel: Panel) -> Image.Image:
    painted, flat = painting.paint(panel), panel.surface.is_flat
    width, height = _FIELD * panel.surface.sides if flat else (_FIELD, _FIELD)
    with canvas.figure(_BELOW + height + _ABOVE, panel.title) as figure:
        if flat:
            axes = _axes(figure, _LEFT + (_FIELD - width) / 2, _BELOW, width, height)
            _draw_flat(axes, panel, painted)
        else:
            _draw_oblique(_axes(figure, _LEFT - 0.15, _BELOW - 0.1, width, height), panel, painted)
        _draw_colour_bar(_axes(figure, _LEFT, 0.36, _FIELD, 0.11), panel)
        return canvas.pixels(figure)


def _axes(figure: Figure, *inches: float) -> Axes:
    left, bottom, width, height = np.divide(inches, [WIDTH, figure.get_figheight()] * 2)
    return figure.add_axes((left, bottom, width, height))


def _draw_flat(axes: Axes, panel: Panel, painted: NDArray) -> None:
    surface = panel.surface
    lengths = np.ptp(surface.box, axis=0)
    (left, bottom), (right, top) = surface.box.mean(0) + np.outer(
        [-0.5, 0.5], lengths / surface.sides
    )
    axes.imshow(painted, extent=(left, right, bottom, top), aspect="auto", interpolation="nearest")
    if panel.tensors is not None:
        _draw_ellipses(axes, panel, panel.tensors)
    for kind, points in panel.marks.items():
        _draw_marks(axes, kind, points[:, surface.axes])
    for k, axis in enumerate((axes.xaxis, axes.yaxis)):
        low, high = surface.box[:, k]
        longest = max(len(coordinate(end, lengths[k])) for end in (low, high))
        bins = max(1, round(surface.sides[k] * (3 if longest > 6 else 5)))
        ticks = np.array(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
        ticks = ticks[abs(ticks - (low + high) / 2) <= 0.5001 * lengths[k]]
        labels = [coordinate(tick, lengths[k]) for tick in ticks]
        axis.set_ticks(ticks, labels)
        if k == 1 and max(map(len, labels), default=0) > 5:
            for tick, label in zip(ticks, axis.set_ticklabels(labels, rotation=90), strict=True):
                label.set_verticalalignment("center" if tick > low + lengths[k] / 8 else "bottom")
        axis.set_label_text(surface.labels[k])
        axis.labelpad = 3 * k
    axes.set(xlim=surface.box[:, 0], ylim=surface.box[:, 1])
    axes.tick_params(length=2, pad=2)


def _draw_ellipses(axes: Axes, panel: Panel, matrices: NDArray) -> None:
    """Each has the shape of the contours around a point source: its axes go as √eigenvalue."""
    places, cells = panel.surface.lattice
    plane = panel.surface.axes
    values, _, angles = tensors.principal_axes(matrices[cells][:, plane][:, :, plane])
    ratios = values[:, 1] / values[:, 0].clip(1e-300)
    length = 0.88 * _FIELD / 15
    ellipses = EllipseCollection(
        np.full(len(cells), length),
        length * np.sqrt(ratios.clip(0)),
        angles,
        units="inches",
        offsets=places,
        offset_transform=axes.transData,
        facecolors=(1, 1, 1, 0.55),
        edgecolors=INK,
        linewidths=0.6,
    )
    axes.add_collection(ellipses, autolim=False)


def _draw_marks(axes: Axes, kind: str, places: NDArray) -> None:
    look: dict = dict(_MARKS[kind])
    crowding = np.clip(100 / len(places), 0.15, 1)
    look.update(s=look["s"] * crowding, linewidths=look["linewidths"] * crowding)
    axes.scatter(*places.T, clip_on=False, zorder=4 if kind == "sensors" else 3, **look)


def _draw_oblique(axes: Axes, panel: Panel, painted: NDArray) -> None:
    surface, (directions, reach) = panel.surface, painting.camera(panel.surface)
    onto_screen = directions[:2].T
    half, front = surface.sides / 2, np.sign(directions[2])
    edges = [
        np.array([corner, np.where(np.arange(3) == k, 1, corner)])
        for corner in product([-1, 1], repeat=3)
        for k in range(3)
        if corner[k] < 0
    ]
    behind = [edge * half @ onto_screen for edge in edges if not (edge == front).all(1).any()]
    axes.add_collection(LineCollection(behind, colors="0.7", lw=0.6, zorder=-1, clip_on=False))
    axes.imshow(painted, extent=(-reach, reach, -reach, reach), interpolation="nearest")
    for kind, points in panel.marks.items():
        _draw_marks(axes, kind, surface.scaled(points) @ onto_screen)
    # Each axis is lettered along one outer edge, pushed away from the box.
    lettered = [
        ((0, -1, -1), (-0.05, -0.07)),
        ((1, 0, -1), (0.09, -0.05)),
        ((-1, -1, 0), (-0.1, 0)),
    ]
    for k, (edge, push) in enumerate(lettered):
        if k < len(surface.axes):
            ends = [coordinate(end, np.ptp(surface.box[:, k])) for end in surface.box[:, k]]
            words = [ends[0], surface.labels[k].replace(", ", "\n"), ends[1]]
        else:
            words = [number(panel.scale.limits[0], 2), "", number(panel.scale.limits[1], 2)]
        for along, word in zip((-0.9, 0, 0.9), words, strict=True):
            x, y = (edge + along * np.eye(3)[k]) * half @ onto_screen + push
            colour, size = (GREY, 8) if along else (INK, 9)
            axes.text(x, y, word, ha="center", va="center", color=colour, size=size)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()


def _draw_colour_bar(axes: Axes, panel: Panel) -> None:
    scale, (low, high), shown = panel.scale, panel.scale.limits, panel.shown
    margin = 1e-6 * (high - low)
    under, over = (shown < low - 1e-6 * abs(low)).any(), (shown > high + margin).any()
    bar = axes.figure.colorbar(
        ScalarMappable(scale.norm, scale.colours),
        cax=axes,
        orientation="horizontal",
        extend=("neither", "min", "max", "both")[int(under) + 2 * int(over)],
    )
    ticks = scale.ticks() or MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    ticks = [0 if abs(t) < margin and low <= 0 else t for t in ticks if low <= t <= high + margin]
    digits = next((n for n in range(3, 12) if len({number(t, n) for t in ticks}) == len(ticks)), 12)
    bar.set_ticks(ticks, labels=[number(tick, digits) for tick in ticks])
    bar.minorticks_off()
    axes.tick_params(length=2, pad=2)
