"""Readings by place: each experiment's residuals, and a film's frames beside the model."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from matrixid.view import canvas, charts, scales, surfaces, tiles
from matrixid.view.body import Body
from matrixid.view.canvas import GREY
from matrixid.view.panels import Chart, Picture
from matrixid.view.records import Record, worst
from matrixid.view.scales import Scale
from matrixid.view.text import number, printable

_MOST_MAPS, _MOST_FILMS, _FRAMES = 12, 3, 3
#: Along a map's longer side, as in its tile.
_PIXELS = 420


def residuals(body: Body) -> Picture | None:
    shown = worst([each for each in body.records if each["used"].any()], _MOST_MAPS)
    if not shown:
        return None
    means = [each.means(each["residual"], each["used"]) for each in shown]
    scale = scales.diverging(np.concatenate(means))
    maps = [
        _mapper(body, each)(f"residuals of “{printable(each.name, 22)}”", values, scale)
        for each, values in zip(shown, means, strict=True)
    ]
    caption = "Reading − model at each sensor" + ", averaged over time" * bool(len(shown[0].times))
    return Picture.of(maps, f"{caption}. {charts.selection(shown, body.records)}".strip())


def frames(body: Body) -> Picture | None:
    films = [each for each in body.records if each.kind == "film"]
    rows, shown = [], worst(films, _MOST_FILMS)
    for film in shown:
        draw, t = _mapper(body, film), film["t"]
        for time in _telling_times(film):
            now, when = t == time, f"t = {number(time)}"
            u, model, residual = (
                film.means(film[name], now) for name in ("u", "model", "residual")
            )
            scale = scales.linear(np.append(u, model), "inferno")
            when += ", not fitted" * (not film["used"][now].any())
            rows.append(
                [
                    draw(f"“{printable(film.name, 12)}”, {when}", u, scale),
                    draw("model", model, scale),
                    draw("reading − model", residual, scales.diverging(residual)),
                ]
            )
    caption = "A good fit leaves only noise in the last column. " + charts.selection(shown, films)
    return Picture(rows, caption.strip()) if rows else None


def _telling_times(film: Record) -> NDArray:
    """The frame with the most contrast, one half-way to it, and the last."""
    frame, times = np.searchsorted(film.times, film["t"]), film.times
    u, counts = film["u"] - film["u"].mean(), np.bincount(frame)
    peak = (np.bincount(frame, u**2) / counts - (np.bincount(frame, u) / counts) ** 2).argmax()
    middle = peak if 0 < peak < 0.8 * len(times) else len(times) // 2
    return times[np.unique([middle // _FRAMES, middle, len(times) - 1])]


def _mapper(body: Body, record: Record) -> Callable[[str, NDArray, Scale], Chart]:
    """What draws a value for each sensor: as pixels where they form a sheet, or else as dots."""
    plane = record.plane
    places, box = record.places[:, plane], body.box[:, plane]
    nearest = None
    if record.kind != "sensors" and record.is_sheet:
        box, nearest = _raster(places.astype(float).tobytes())
    wells = [
        each["at"][: body.dim]
        for each in body.summary["wells"]
        if each["experiment"] == record.name
    ]

    def draw(title: str, values: NDArray, scale: Scale) -> Chart:
        look: dict = {"norm": scale.norm, "cmap": scale.colours}
        with tiles.plan(title, box, plane) as axes:
            if nearest is None:
                charts.outline(axes, body)
                dots = charts.dots(np.nan_to_num(values))
                dots = dots[abs(values[dots]).argsort()]  # the largest on top
                size = np.clip(20_000 / len(dots), 5, 45)
                look |= {"edgecolors": GREY, "lw": 0.4 * (size > 20), "clip_on": False, "zorder": 4}
                axes.scatter(places[dots, 0], places[dots, 1], size, values[dots], **look)
            else:
                look |= {"extent": box.T.ravel(), "origin": "lower", "aspect": "auto"}
                axes.imshow(np.append(values, np.nan)[nearest], interpolation="nearest", **look)
            if wells:
                tiles.draw_marks(axes, {"wells": np.array(wells)[:, plane]})
            tiles.draw_colour_bar(axes.figure, scale, values)
            return Chart(title, canvas.pixels(axes.figure))

    return draw


@lru_cache(1)  # Experiments mostly share their places.
def _raster(coordinates: bytes) -> tuple[NDArray, NDArray]:
    """A box around the places, and the nearest to each of its pixels, or −1 in a gap."""
    places = np.frombuffer(coordinates).reshape(-1, 2)
    tree = KDTree(places)
    spacing = tree.query(places, [4])[0][:, 0]
    box = surfaces.bounds(places) + np.array([[-0.5], [0.5]]) * np.median(spacing)
    counts = np.ceil(_PIXELS * np.ptp(box, axis=0) / np.ptp(box, axis=0).max()).astype(int)
    centres = (np.indices(counts).T + 0.5) / counts * np.ptp(box, axis=0) + box[0]
    distance, nearest = tree.query(centres)
    return box, np.where(distance <= 0.75 * spacing[nearest], nearest, -1)
