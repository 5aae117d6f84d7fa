"""A plan's picture and its report."""

from base64 import b64encode
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image
from scipy.spatial import KDTree

from matrixid.files.results.grid import Grid
from matrixid.inverse.planning.plan import Design
from matrixid.view import canvas, page
from matrixid.view.canvas import BLUE, GREY, INK, ORANGE
from matrixid.view.text import count, percent

_SIDE, _COLOURS, _BARRED = 5.0, "YlGnBu", "#e3e6ea"
#: More present sensors than this are drawn without their numbers.
_MOST_NUMBERED = 40
_MARKERS = {"sensor": "o", "well": "v"}


def write_plan_report(design: Design, body: Grid | None, folder: Path) -> None:
    """Write `plan.png` and `report.html`. A flat `body` is drawn under the candidates."""
    planes = list(combinations(range(design.candidates.shape[1]), 2))
    tiles = {
        f"Worth of one more {kind}" + f", {'xyz'[i]}–{'xyz'[j]}" * (len(planes) > 1): (kind, [i, j])
        for kind in design.worth
        for i, j in planes
    }
    drawn = {title: _map(design, body, title, *each) for title, each in tiles.items()}
    if design.proposals:
        drawn["Variance left"] = _curve(design)
    caption = (
        f"Colour: the share of the variance of {design.focus} that one more would remove"
        f"{', for the best place along the line of sight' * (len(planes) > 1)}. Orange: proposed. "
        "White: present. Circles are sensors and triangles wells. Grey places cannot be used."
    )
    images = list(drawn.values())
    width = 2 if len(images) == 4 else 3
    rows = [images[first : first + width] for first in range(0, len(images), width)]
    canvas.sheet(rows, caption).save(folder / "plan.png", compress_level=2)
    pictures = {
        title: Markup(b64encode(canvas.png(each)).decode()) for title, each in drawn.items()
    }
    kinds = [each.kind for each in design.proposals]
    added = " and ".join(count(kinds.count(kind), f"more {kind}") for kind in dict.fromkeys(kinds))
    html = page.fill("plan.html", plan=design, added=added, pictures=pictures, caption=caption)
    (folder / "report.html").write_text(html, encoding="utf-8")


def _map(design: Design, body: Grid | None, title: str, kind: str, plane: list[int]) -> Image.Image:
    points, worth = design.candidates[:, plane], design.worth[kind]
    pumps = [well.point for each in design.problem.experiments for well in each.wells]
    wells = np.unique(np.reshape([[at[k] for k in plane] for at in pumps], (-1, 2)), axis=0)
    sensors, known = design.sensors[:, plane], np.nan_to_num(worth, nan=-1)
    look = {"cmap": _COLOURS, "norm": Normalize(0, max(known.max(), 1e-12))}
    with canvas.figure(_SIDE - 0.5, title, _SIDE) as figure:
        axes: Any = figure.add_axes(
            (0.14, 0.12, 0.69, 0.78), xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]]
        )
        if body is not None:
            mesh = *body.points[:, :2].T, body.cells
            axes.tripcolor(*mesh, np.zeros(len(body.cells)), cmap=ListedColormap([_BARRED]))
        if body is None or design.listed:
            order, size = known.argsort(), np.clip(60_000 / len(np.unique(points, axis=0)), 8, 200)
            axes.scatter(*points[known < 0].T, size, "#c5cad1", marker="s", lw=0)
            shown = axes.scatter(*points[order].T, size, worth[order], marker="s", lw=0, **look)
        else:
            distances, nearest = KDTree(points).query(body.points[body.cells, :2].mean(axis=1), k=3)
            weights = (known[nearest] >= 0) / (distances + 1e-3 * distances[:, 2:])
            values = (weights * known[nearest]).sum(axis=1) / weights.sum(axis=1).clip(1e-300)
            shown = axes.tripcolor(*mesh, np.where(weights[:, 0] > 0, values, np.nan), **look)
        if design.problem.unbounded or body is None:
            seen = np.vstack([points, sensors, wells])
            margin = 0.05 * (np.ptp(seen, axis=0).max() or 1.0)
            low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        else:
            axes.margins(0.02)
        few = len(sensors) <= _MOST_NUMBERED
        if len(sensors) <= len(points):  # A full field would hide the map.
            _marks(axes, sensors, "o", "white", 5 if few else 2, range(1, few * len(sensors) + 1))
        _marks(axes, wells, "v", "white", 7, [])
        for number, each in enumerate(design.proposals, start=1):
            _marks(axes, np.array([each.at])[:, plane], _MARKERS[each.kind], ORANGE, 9, [number])
        axes.set_aspect("equal" if 0.1 < axes.get_data_ratio() < 10 else "auto")
        axes.locator_params(nbins=5)
        bar = figure.colorbar(
            shown, figure.add_axes((0.855, 0.2, 0.025, 0.62)), ticks=MaxNLocator(5)
        )
        bar.ax.yaxis.set_major_formatter(lambda value, _: percent(value, 3))
        return canvas.pixels(figure)


def _marks(axes: Any, points: NDArray, marker: str, colour: str, size: float, numbers: Any) -> None:
    axes.plot(*points.T, marker, ms=size, mfc=colour, mec=INK, mew=0.7, clip_on=False)
    new, halo = colour == ORANGE, [withStroke(linewidth=2, foreground="white")]
    look = {"size": 11, "weight": "bold", "color": ORANGE} if new else {"size": 7, "color": INK}
    for number, at in zip(numbers, points, strict=False):
        offset = {"xytext": (size / 2 + 1, size / 2), "textcoords": "offset points"}
        axes.annotate(str(number), at, path_effects=halo, **offset, **look)


def _curve(design: Design) -> Image.Image:
    left = np.array([1.0, *(each.variance_left for each in design.proposals)])
    with canvas.figure(_SIDE - 0.5, "Variance left", _SIDE) as figure:
        axes = figure.add_axes(
            (0.2, 0.12, 0.74, 0.78), xlabel="proposals taken", ylabel="share of today's"
        )
        axes.plot(left, "o-", color=BLUE, ms=4)
        for number, each in enumerate(design.proposals, start=1):
            axes.plot(number, left[number], _MARKERS[each.kind], ms=8, mfc=ORANGE, mec=INK, mew=0.7)
        axes.set(yscale="log") if left.min() < 0.02 else axes.set(ylim=(0, 1.04))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color=GREY, alpha=0.2)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(lambda value, _: percent(value, 3))
        return canvas.pixels(figure)
