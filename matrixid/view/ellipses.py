"""One tensor: its ellipse or ellipsoid, and its principal values with their intervals."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from matrixid.view import canvas, charts, painting, tiles
from matrixid.view.body import Body
from matrixid.view.canvas import BLUE, GREY, INK, ORANGE
from matrixid.view.panels import Chart, Picture
from matrixid.view.text import along, interval, number, printable

_TURN = np.linspace(0, 2 * np.pi, 181)
_CIRCLE = np.array([np.cos(_TURN), np.sin(_TURN)])
#: An interval that ends beyond this factor is drawn only so far, or nothing else could be seen.
_WIDEST = 4.0


def one_tensor(body: Body) -> Picture:
    if body.isotropic:
        return Picture.of([bars(body)])
    shape = (
        "has the shape of the contours around a point source: its axes go as the square roots of "
        "the principal values."
    )
    if body.dim == 3:
        caption = f"The ellipsoid {shape} Orange marks their 95% intervals."
        return Picture.of([_ellipsoid(body), bars(body)], caption)
    angle = " and of its angle." if len(_angles(body)) else ". No interval bounds its angle."
    caption = f"The ellipse {shape} Shading marks the 95% intervals of its axes{angle}"
    return Picture.of([_ellipse(body), bars(body)], f"{caption} {body.key(faded=False)}".strip())


def bars(body: Body) -> Chart:
    """Each zone's principal values, with their 95% intervals."""
    zones, rows = body.summary["zones"], []
    for zone in zones:
        directions = np.linalg.eigh(np.array(zone["Q"], dtype=float))[1].T[::-1]
        for k, value in enumerate(zone["principal"][: 1 if body.isotropic else None]):
            name = "Q" if body.isotropic else f"principal {k + 1}"
            alone = np.isclose(zone["principal"], value, rtol=1e-6, atol=0).sum() == 1
            if len(zones) > 1:
                name = f"{printable(zone['name'], 14)}: {name}"
            elif body.uniform and alone:
                name = along(directions[k].tolist())
            rows.append((name, value, _ends(zone, f"principal{k + 1}")))
    title = (
        f"{'Q' if body.isotropic else 'Principal values'}, with 95% interval{'s' * (len(rows) > 1)}"
    )
    count = len(rows)
    with canvas.figure(0.5 * count + 0.95, title) as figure:
        axes = canvas.add_axes(figure, 0.35, 0.45, 3.3, 0.5 * count, ylim=(count - 0.6, -0.6))
        for k, (name, value, ends) in enumerate(rows):
            axes.plot(ends or [], [k] * len(ends), color=BLUE, lw=2, marker="|", ms=8)
            axes.plot(value, k, "o", color=BLUE, ms=5)
            words = f"{name}: {number(value)}" + (f" ({interval(ends)})" if ends else "")
            axes.text(0, k - 0.2, words, size=8.5, transform=axes.get_yaxis_transform())
        if body.uniform and body.truth is not None:
            true = np.linalg.eigvalsh(np.tensordot(body.shares, body.truth, 1))[::-1][:count]
            axes.plot(true, range(count), "x", color=ORANGE, label="true")
            figure.legend(loc="lower left", borderaxespad=0, handletextpad=0)
        charts.tidy(axes)
        axes.spines["left"].set_visible(False)
        axes.set_yticks([])
        charts.logarithmic(axes, "x")
        return Chart(title, canvas.pixels(figure))


def _ends(zone: Mapping[str, Any], key: str) -> list[float]:
    ends = zone["intervals"].get(key) or [None]
    return [] if None in ends else list(ends)


def _angles(body: Body) -> NDArray:
    """The ends of the angle's interval in radians, unless that holds every direction."""
    ends = np.radians(_ends(body.summary["zones"][0], "angle"))
    return ends if len(ends) and np.ptp(ends) < 0.99 * np.pi else ends[:0]


def _axes_of(body: Body) -> tuple[NDArray, NDArray, NDArray, NDArray | None]:
    """Unit axes as columns; their lengths and both ends of those; and a map to the true shape."""
    zone = body.summary["zones"][0]
    values, vectors = np.array(zone["principal"]), np.linalg.eigh(body.Q[0])[1][:, ::-1]
    ends = np.transpose([_ends(zone, f"principal{k}") or [v, v] for k, v in enumerate(values, 1)])
    ends, true = ends.clip(0, _WIDEST * values[0]), None
    unit = ends.max()
    if body.truth is not None:
        sizes, own = np.linalg.eigh(np.tensordot(body.shares, body.truth, 1))
        unit = max(unit, sizes.max())
        true = own * np.sqrt(sizes.clip(0) / unit)
    return vectors, np.sqrt(values / unit), np.sqrt(ends / unit), true


def _ellipse(body: Body) -> Chart:
    """On a map of the wells and sensors, around the middle of the wells."""
    vectors, lengths, (least, most), true = _axes_of(body)
    wells = body.marks.get("wells", body.box)
    centre, reach = wells.mean(axis=0), 0.35 * body.lengths.max()
    box = np.array(
        [
            np.minimum(body.box[0], centre - 1.1 * reach),
            np.maximum(body.box[1], centre + 1.1 * reach),
        ]
    )

    def placed(points: NDArray) -> NDArray:
        return centre[:, None] + reach * points

    with tiles.plan("Ellipse of Q", box, bar=False) as axes:
        charts.outline(axes, body)
        band = np.hstack([vectors * most @ _CIRCLE, (vectors * least @ _CIRCLE)[:, ::-1]])
        axes.fill(*placed(band), color=BLUE, alpha=0.2, lw=0)
        if len(angles := _angles(body)):
            fan = np.linspace(angles[0], angles[1], 40)
            tips = most[0] * np.array([np.cos(fan), np.sin(fan)])
            axes.fill(*placed(np.hstack([tips, -tips[:, ::-1]])), color=ORANGE, alpha=0.25, lw=0)
        axes.plot(*placed(vectors * lengths @ _CIRCLE), color=BLUE)
        axes.plot(*placed(np.outer(vectors[:, 0] * lengths[0], [-1, 1])), color=ORANGE, lw=1)
        if true is not None:
            _true(axes, placed(true @ _CIRCLE))
        tiles.draw_marks(axes, body.marks)
        return Chart("Ellipse of Q", canvas.pixels(axes.figure))


def _ellipsoid(body: Body) -> Chart:
    vectors, lengths, ends, true = _axes_of(body)
    screen, toward = painting.OBLIQUE[:2], painting.OBLIQUE[2]

    def silhouette(shape: NDArray) -> NDArray:
        turn, sizes, _ = np.linalg.svd(screen @ shape)
        return turn * sizes @ _CIRCLE

    with canvas.figure(3.3, "Ellipsoid of Q") as figure:
        axes = canvas.add_axes(figure, 0.2, 0.1, 3.5, 2.8, xlim=(-1.4, 1.4), ylim=(-1.12, 1.12))
        axes.set_axis_off()
        axes.fill(*silhouette(vectors * lengths), fc=(BLUE, 0.12), ec=BLUE)
        for pair in map(list, combinations(range(3), 2)):
            ring = (vectors * lengths)[:, pair] @ _CIRCLE
            hidden = toward @ vectors[:, pair] / lengths[pair].clip(1e-9) @ _CIRCLE < 0
            axes.plot(*screen @ ring, color=BLUE, lw=0.5, alpha=0.35)
            axes.plot(*np.where(hidden, np.nan, screen @ ring), color=BLUE, lw=0.8)
        for seen, length, span in zip((screen @ vectors).T, lengths, ends.T, strict=True):
            axes.plot(*np.outer(seen, [-length, length]), color=INK, lw=0.8)
            for sign in (-1, 1):
                axes.plot(*np.outer(seen, sign * span), color=ORANGE, lw=3, solid_capstyle="round")
        for letter, seen in zip("xyz", screen.T, strict=True):
            origin = np.array([-1.2, -0.8])
            axes.plot(*(origin[:, None] + np.outer(seen, [0, 0.25])), color=GREY, lw=0.8)
            x, y = origin + 0.25 * seen + 0.08 * seen / np.hypot(*seen)
            axes.text(x, y, letter, ha="center", va="center")
        if true is not None:
            _true(axes, silhouette(true))
        return Chart("Ellipsoid of Q", canvas.pixels(figure))


def _true(axes: Axes, curve: NDArray) -> None:
    axes.plot(*curve, "--", color=INK, lw=1, label="true")
    axes.legend(loc="upper right")
