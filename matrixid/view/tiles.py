"""A painted panel with its axes, marks, ellipses and colour bar."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from matrixid.linalg import tensors
from matrixid.view import canvas, painting
from matrixid.view.canvas import GREY, INK, add_axes
from matrixid.view.panels import Chart, Panel, Picture
from matrixid.view.scales import Scale
from matrixid.view.surfaces import THINNEST
from matrixid.view.text import coordinate, number

# In inches: the field's longest side, which takes a painting pixel for pixel, and its margins.
_FIELD, _LEFT, _BELOW, _ABOVE = 3.0, 0.65, 0.95, 0.4
_BOX: dict[str, Any] = {"colors": INK, "lw": 0.8, "zorder": 2.7}
_MARKS = {
    "sensors": {"marker": "o", "s": 10, "c": INK, "edgecolors": "white", "linewidths": 0.5},
    "wells": {"marker": "v", "s": 56, "c": "white", "edgecolors": INK, "linewidths": 0.7},
}


def image(picture: Picture) -> Image.Image:
    return canvas.sheet([[tile(panel) for panel in row] for row in picture.rows], picture.caption)


def tile(panel: Panel | Chart) -> Image.Image:
    if isinstance(panel, Chart):
        return panel.image
    painted, flat = painting.paint(panel), panel.surface.is_flat
    width, height = _FIELD * panel.surface.sides if flat else (_FIELD, _FIELD)
    below = _BELOW + 0.2 * max(len(panel.legend or ()) - 2, 0)
    with canvas.figure(below + height + _ABOVE, panel.title) as figure:
        if flat:
            axes = add_axes(figure, _LEFT + (_FIELD - width) / 2, below, width, height)
            _draw_flat(axes, panel, painted)
        else:
            axes = add_axes(figure, _LEFT - 0.15, below - 0.1, width, height)
            _draw_oblique(axes, panel, painted)
        if panel.legend is None:
            draw_colour_bar(figure, panel.scale, panel.shown)
        else:
            keys = [Patch(color=colour, label=label) for label, colour in panel.legend.items()]
            figure.legend(handles=keys, loc="lower center", handlelength=1, labelspacing=0.4)
        return canvas.pixels(figure)


@contextmanager
def plan(title: str, box: NDArray, plane: Any = (0, 1), *, bar: bool = True) -> Iterator[Axes]:
    """Axes for a map of a flat box at its true aspect, with room for a colour `bar`."""
    lengths = np.ptp(box, axis=0)
    margin = (THINNEST * lengths.max() - lengths).clip(0) / 2
    sides = (lengths + 2 * margin) / lengths.max()
    width, height = _FIELD * sides
    below = _BELOW - 0.45 * (not bar)
    with canvas.figure(below + height + _ABOVE, title) as figure:
        axes = add_axes(figure, _LEFT + (_FIELD - width) / 2, below, width, height)
        _letter(axes, box + np.array([-margin, margin]), sides, ["xyz"[k] for k in plane])
        yield axes


def _draw_flat(axes: Axes, panel: Panel, painted: NDArray) -> None:
    surface = panel.surface
    (left, bottom), (right, top) = surface.box.mean(0) + np.outer(
        [-0.5, 0.5], np.ptp(surface.box, axis=0) / surface.sides
    )
    axes.imshow(painted, extent=(left, right, bottom, top), aspect="auto", interpolation="nearest")
    if panel.tensors is not None:
        _draw_ellipses(axes, panel, panel.tensors)
    for colour, segments in panel.lines.items():
        look = {"lw": 3, "capstyle": "round", "clip_on": False, "zorder": 2.6}
        axes.add_collection(LineCollection(segments, colors=colour, **look), autolim=False)  # type: ignore[arg-type]
    for box in panel.boxes:
        axes.add_collection(LineCollection(list(_edges(box)), **_BOX), autolim=False)
    draw_marks(axes, {kind: points[:, surface.axes] for kind, points in panel.marks.items()})
    _letter(axes, surface.box, surface.sides, surface.labels)


def _letter(axes: Axes, box: NDArray, sides: NDArray, names: Sequence[str]) -> None:
    for k, axis in enumerate((axes.xaxis, axes.yaxis)):
        (low, high), length = box[:, k], np.ptp(box[:, k])
        longest = max(len(coordinate(end, length)) for end in (low, high))
        bins = max(1, round(sides[k] * (3 if longest > 6 else 5)))
        ticks = np.array(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
        ticks = ticks[abs(ticks - (low + high) / 2) <= 0.5001 * length]
        labels = [coordinate(tick, length) for tick in ticks]
        axis.set_ticks(ticks, labels)
        if k == 1 and max(map(len, labels), default=0) > 5:
            for tick, label in zip(ticks, axis.set_ticklabels(labels, rotation=90), strict=True):
                label.set_verticalalignment("center" if tick > low + length / 8 else "bottom")
        axis.set_label_text(names[k])
        axis.labelpad = 3 * k
    axes.set(xlim=box[:, 0], ylim=box[:, 1])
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


def draw_marks(axes: Axes, marks: Mapping[str, NDArray]) -> None:
    for kind, places in marks.items():
        look: dict = dict(_MARKS[kind])
        crowding = np.clip(100 / len(places), 0.15, 1)
        look.update(s=look["s"] * crowding, linewidths=look["linewidths"] * crowding)
        axes.scatter(*places.T, clip_on=False, zorder=4 if kind == "sensors" else 3, **look)


def _edges(box: NDArray) -> NDArray:
    pairs = combinations(product((0, 1), repeat=box.shape[1]), 2)
    ends = np.array([pair for pair in pairs if abs(np.subtract(*pair)).sum() == 1])
    return np.where(ends, box[1], box[0])


def _draw_oblique(axes: Axes, panel: Panel, painted: NDArray) -> None:
    surface, (directions, reach) = panel.surface, painting.camera(panel)
    onto_screen = directions[:2].T
    half, front = surface.sides / 2, np.sign(directions[2])
    edges = _edges(np.array([[-1] * 3, [1] * 3]))
    behind = [edge * half @ onto_screen for edge in edges if not (edge == front).all(1).any()]
    axes.add_collection(LineCollection(behind, colors="0.7", lw=0.6, zorder=-1, clip_on=False))
    axes.imshow(painted, extent=(-reach, reach, -reach, reach), interpolation="nearest")
    for box in panel.boxes:
        axes.add_collection(LineCollection(list(surface.scaled(_edges(box)) @ onto_screen), **_BOX))
    draw_marks(axes, {k: surface.scaled(points) @ onto_screen for k, points in panel.marks.items()})
    # Each axis is lettered along one outer edge, pushed away from the box.
    lettered = [
        ((0, -1, -1), (-0.05, -0.07)),
        ((1, 0, -1), (0.09, -0.05)),
        ((-1, -1, 0), (-0.03, 0)),
    ]
    for k, (edge, push) in enumerate(lettered):
        if panel.from_below:  # the mirror image has the same outline
            push = (-push[0], push[1])
        if k < len(surface.axes):
            ends = [coordinate(end, np.ptp(surface.box[:, k])) for end in surface.box[:, k]]
            words = [ends[0], surface.labels[k][0], ends[1]]
        else:
            words = [number(panel.scale.limits[0], 2), "", number(panel.scale.limits[1], 2)]
        for along, word in zip((-0.9, 0, 0.9), words, strict=True):
            x, y = (edge + along * np.eye(3)[k]) * half @ onto_screen + push
            colour, size = (GREY, 8) if along else (INK, 9)
            side = "center" if k < 2 else "right" if push[0] < 0 else "left"
            axes.text(x, y, word, ha=side, va="center", color=colour, size=size)
    if stretched := [label[0] for label in surface.labels if label[1:]]:
        axes.text(
            0,
            -0.97 * reach,
            f"{' and '.join(stretched)} stretched",
            ha="center",
            color=GREY,
            size=8,
        )
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_axis_off()


def draw_colour_bar(figure: Any, scale: Scale, shown: NDArray) -> None:
    axes, (low, high) = add_axes(figure, _LEFT, 0.36, _FIELD, 0.11), scale.limits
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
