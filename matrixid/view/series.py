"""Each sensor's readings in time, with the fit, its residuals, and the log-derivative."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from matrixid.view import canvas, charts
from matrixid.view.body import Body
from matrixid.view.canvas import COLOURS, GREY
from matrixid.view.panels import Chart, Picture
from matrixid.view.records import Record, worst
from matrixid.view.text import place, printable

_MOST_ROWS, _MOST_DOTS = 12, 300
#: Readings are averaged over this share of a decade before they are differentiated.
_SMOOTHING = 0.2
#: A derivative below this share of the largest is noise, and is left off the chart.
_FAINTEST = 1e-3
#: One sensor's columns of `fit.csv`, by its label.
Curves = dict[str, dict[str, NDArray]]


def series(body: Body) -> Picture | None:
    timed = [each for each in body.records if len(each.times) > 1]
    rows, shown, thinned = [], worst(timed, _MOST_ROWS), False
    for record in shown:
        groups = _groups(record, 1 if record.kind == "film" else _MOST_ROWS // len(shown))
        thinned |= sum(map(len, groups)) < len(record.places)
        for group in groups:
            curves, name = _curves(body, record, group), f"“{printable(record.name, 16)}”"
            row = [_in_time(f"{name}, {kind} time", curves, kind) for kind in ("linear", "log")]
            rows.append(row + _derivative(f"{name}, log-derivative", curves, _period(body, record)))
    sentences = {
        "Dots are readings, and lines the model.": True,
        "Crosses were not fitted, and grey marks the times outside the window.": not all(
            each["used"].all() for each in shown
        ),
        "The log-derivative is that of the first period of pumping; it is level where the flow "
        "is radial and meets no boundary or leakage.": any(len(row) > 2 for row in rows),
        "Of many sensors, the worst fitted is drawn, with others from the strongest signal to the "
        "weakest.": thinned,
        charts.selection(shown, timed): True,
    }
    caption = " ".join(sentence for sentence, applies in sentences.items() if applies)
    return Picture(rows, caption.strip()) if rows else None


def _groups(record: Record, most: int) -> list[NDArray]:
    """All sensors, strongest first, if at most so many charts hold them; or else a choice."""
    model = np.nan_to_num(record["model"])
    swings = np.maximum.reduceat(model, record.starts) - np.minimum.reduceat(model, record.starts)
    order = np.argsort(-swings, kind="stable")
    if (needed := -(-len(order) // len(COLOURS))) <= most:
        return np.array_split(order, needed)
    poorest = np.nan_to_num(record.means(record["residual"] ** 2, record["used"])).argmax()
    levels = np.linspace(swings.max(), swings.min(), len(COLOURS) - 1)
    spread = abs(swings - levels[:, None]).argmin(axis=1)
    return [order[np.isin(order, [*spread, poorest])]]


def _curves(body: Body, record: Record, sensors: NDArray) -> Curves:
    curves = Curves()
    for k in sensors:
        ends = [place(at[k], body.lengths.max()) for at in record.ends if np.isfinite(at[k]).all()]
        label, rows = " − ".join(ends), record.of_sensor(k)
        while label in curves:  # neighbours that round to the same place
            label += "′"
        curves[label] = {c: record.table[c][rows] for c in ("t", "u", "model", "residual", "used")}
    return curves


def _in_time(title: str, curves: Curves, kind: str) -> Chart:
    with _figure(title, curves) as (figure, bottom):
        below = canvas.add_axes(figure, 0.8, bottom, 2.9, 0.75, xlabel="t", ylabel="residual")
        above = canvas.add_axes(figure, 0.8, bottom + 0.9, 2.9, 1.9, ylabel="u", sharex=below)
        above.tick_params(labelbottom=False)
        below.axhline(0, color=GREY, lw=0.6)
        for colour, whole in zip(COLOURS, curves.values(), strict=False):
            rows = _thinned(whole, kind)
            t, u, model, residual, used = (column[rows] for column in whole.values())
            for axes, values in ((above, u), (below, residual)):
                _dots(axes, t[used], values[used], colour)
                axes.plot(t[~used], values[~used], "x", ms=3, mew=0.5, color=colour, alpha=0.4)
            above.plot(t, model, color=colour, lw=1, zorder=3)
        fitted = np.concatenate([each["residual"][each["used"]] for each in curves.values()])
        if reach := 3 * abs(fitted).max(initial=0):  # Those left out must not flatten these.
            below.set_ylim(*np.clip(below.get_ylim(), -reach, reach))
        charts.tidy(above)
        charts.tidy(below, bins=(4, 3))
        if kind == "log":
            charts.logarithmic(below, "x", always=True)
        for axes in (above, below):
            _shade_unfitted(axes, curves)
        return Chart(title, canvas.pixels(figure))


def _thinned(curve: dict[str, NDArray], kind: str) -> NDArray:
    """Rows spread evenly along the time axis, and the worst."""
    rows = np.flatnonzero(curve["t"] > (0 if kind == "log" else -np.inf))
    if len(rows) <= _MOST_DOTS:
        return rows
    along = np.log(curve["t"][rows]) if kind == "log" else curve["t"][rows]
    even = np.searchsorted(along, np.linspace(along[0], along[-1], _MOST_DOTS))
    return rows[
        np.union1d(even, np.nan_to_num(abs(curve["residual"]) * curve["used"])[rows].argmax())
    ]


def _period(body: Body, record: Record) -> NDArray:
    """The times at which the experiment's wells start or stop, and then never."""
    wells = [each for each in body.summary["wells"] if each["experiment"] == record.name]
    switches = [each[key] for each in wells for key in ("start", "stop") if each[key] is not None]
    return np.append(np.unique(np.maximum(switches, 0)), np.inf)


def log_derivative(t: NDArray, u: NDArray) -> tuple[NDArray, NDArray]:
    """du/d(ln t) and its times, from means over even steps in ln t."""
    _, bins = np.unique(np.floor(np.log10(t) / _SMOOTHING), return_inverse=True)
    logs, means = (np.bincount(bins, each) / np.bincount(bins) for each in (np.log(t), u))
    return np.exp(logs[2:] / 2 + logs[:-2] / 2), (means[2:] - means[:-2]) / (logs[2:] - logs[:-2])


def _derivative(title: str, curves: Curves, period: NDArray) -> list[Chart]:
    if len(period) < 2:
        return []
    with _figure(title, curves) as (figure, bottom):
        since = "t" if period[0] == 0 else "t since the start"
        axes = canvas.add_axes(figure, 0.8, bottom, 2.9, 2.8, xlabel=since, ylabel="|du / d ln t|")
        peak = 0.0
        for colour, curve in zip(COLOURS, curves.values(), strict=False):
            within = (period[0] < curve["t"]) & (curve["t"] <= period[1])
            t = curve["t"][within] - period[0]
            (at, read), (_, model) = (log_derivative(t, curve[c][within]) for c in ("u", "model"))
            sign = np.sign(model.sum())
            read, model = (np.where(sign * each > 0, sign * each, np.nan) for each in (read, model))
            _dots(axes, at, read, colour)
            axes.plot(at, model, color=colour, lw=1)
            peak = np.nanmax([peak, *read, *model])
        if not peak:
            return []
        charts.tidy(axes)
        charts.logarithmic(axes, "x", always=True)
        charts.logarithmic(axes, "y", always=True)
        axes.set_ylim(*np.clip(axes.get_ylim(), _FAINTEST * peak, 4 * peak))
        _shade_unfitted(axes, curves, period[0])
        return [Chart(title, canvas.pixels(figure))]


def _shade_unfitted(axes: Axes, curves: Curves, origin: float = 0) -> None:
    t, used = (np.concatenate([each[name] for each in curves.values()]) for name in ("t", "used"))
    low, high = axes.set_xlim(axes.get_xlim())
    first, last = t[used].min(initial=np.inf), t[used].max(initial=-np.inf)
    for applies, ends in (
        (t.min() < first, (low, first - origin)),
        (t.max() > last, (last - origin, high)),
    ):
        if applies:
            axes.axvspan(*np.clip(ends, low, high), color="0.93", lw=0, zorder=0)


def _dots(axes: Axes, t: NDArray, values: NDArray, colour: str) -> None:
    axes.plot(t, values, "o", ms=3.5 if len(t) < 60 else 2.2, mew=0, color=colour, alpha=0.6)


@contextmanager
def _figure(title: str, curves: Curves) -> Iterator[tuple[canvas.Figure, float]]:
    """With the sensors' legend, and the height in inches at which the axes may begin."""
    columns = int(np.clip(58 // (max(map(len, curves)) + 5), 1, 3))
    bottom = 0.65 + 0.16 * -(-len(curves) // columns)
    with canvas.figure(bottom + 3.25, title) as figure:
        keys = [
            Line2D([], [], color=c, lw=3, label=k) for c, k in zip(COLOURS, curves, strict=False)
        ]
        look = {"fontsize": 7.5, "handlelength": 0.8, "columnspacing": 1, "handletextpad": 0.6}
        figure.legend(handles=keys, loc="lower center", ncols=columns, **look)
        yield figure, bottom
