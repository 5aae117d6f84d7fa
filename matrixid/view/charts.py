"""Charts of the fit, the convergence and the choice of the weight."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from matrixid.files.results.stored import Stored
from matrixid.view import canvas
from matrixid.view.body import Body
from matrixid.view.canvas import BLUE, GREY, INK, ORANGE
from matrixid.view.panels import Chart
from matrixid.view.text import number, printable

_MOST_DOTS = 6000
Charts = list[Chart]


def fit(stored: Stored) -> Charts:
    table, charts = stored.fit, Charts()
    rows = np.flatnonzero(table["used"] & np.isfinite(table["residual"]))
    if not len(rows):
        return charts
    u, model, residual = (table[name][rows] for name in ("u", "model", "residual"))
    shown, outlier = dots(residual), table["outlier"][rows]
    with _chart(charts, "Readings against the model", "model", "reading") as axes:
        axes.axline((model[0], model[0]), slope=1, color=GREY, lw=0.7)
        _scatter(axes, model[shown], u[shown], outlier[shown])
    with _chart(charts, "Residuals", "model", "reading − model") as axes:
        axes.axhline(0, color=GREY, lw=0.7)
        _scatter(axes, model[shown], residual[shown], outlier[shown])
    sigma = table["sigma"][rows]
    noisy = bool((sigma > 0).all())
    label = "residual / noise" if noisy else "reading − model"
    with _chart(charts, "Spread of the residuals", label, "readings") as axes:
        _histogram(axes, residual / sigma if noisy else residual, noisy)
    shares = {e["name"]: e["relative"] for e in stored.summary["experiments"] if e["relative"]}
    if len(shares) > 1:
        with _chart(charts, "Misfit by experiment", "", "rms residual, % of readings") as axes:
            places = np.arange(len(shares))
            axes.bar(places, [100 * share for share in shares.values()], color=BLUE)
            step = -(-len(shares) // 12)
            names = [printable(name, 10) for name in shares][::step]
            axes.set_xticks(places[::step], names, rotation=40, ha="right", rotation_mode="anchor")
    if "predicted" in table and np.isfinite(predicted := table["predicted"][rows]).any():
        with _chart(charts, "Readings that were left out", "prediction", "reading") as axes:
            axes.axline((u[0], u[0]), slope=1, color=GREY, lw=0.7)
            _scatter(axes, predicted[shown], u[shown], outlier[shown])
    return charts


def convergence(stored: Stored) -> Charts:
    history, charts = stored.history, Charts()
    steps = history.get("iteration", np.empty(0))
    curves = {
        "Objective and misfit": ["objective", "misfit"],
        "Stopping measure": ["residual"],
        "Regularisation weight": ["weight"],
    }
    for title, names in curves.items():
        drawn = [name for name in names if len(steps) > 2 and (history[name] > 0).any()]
        if not drawn or (names == ["weight"] and np.ptp(history["weight"]) == 0):
            continue
        with _chart(charts, title, "step", "") as axes:
            for name, colour in zip(drawn, (BLUE, ORANGE), strict=False):
                values = np.where(history[name] > 0, history[name], np.nan)
                axes.plot(steps, values, ".-" if len(steps) < 60 else "-", color=colour, label=name)
            logarithmic(axes, "y")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            if len(drawn) > 1:
                axes.legend()
    return charts


def weight(stored: Stored) -> Charts:
    charts, chosen = Charts(), stored.summary["weight"]
    trials = sorted(
        (trial for trial in stored.summary["weight_curve"] if trial["weight"]),
        key=lambda trial: trial["weight"],
    )
    curves = {
        "proposal": ("The rule's proposal", "proposed weight"),
        "misfit": ("Misfit against weight", "misfit"),
        "freedom": ("Freedom against weight", "degrees of freedom used"),
    }
    for key, (title, label) in curves.items():
        points = [(trial["weight"], trial[key]) for trial in trials if (trial[key] or 0) > 0]
        if len(points) < 2:
            continue
        weights, values = np.transpose(points)
        with _chart(charts, title, "weight", label) as axes:
            axes.plot(weights, values, "o-", ms=4, color=BLUE)
            if key == "proposal":
                axes.plot(weights, weights, ":", color=GREY, label="proposal = weight")
            if chosen:
                axes.axvline(chosen, color=ORANGE, lw=1, label="chosen")
                axes.legend()
            logarithmic(axes, "x")
            logarithmic(axes, "y")
    return charts


def tidy(axes: Axes, bins: tuple[int, int] = (4, 5)) -> None:
    """Few ticks, with whole numbers on them: a common factor or offset is easily overlooked."""
    axes.spines[["top", "right"]].set_visible(False)
    for axis, count in zip((axes.xaxis, axes.yaxis), bins, strict=True):
        axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(lambda value, _: number(value, 8))


def outline(axes: Axes, body: Body) -> None:
    if body.dim == 2:
        edges = LineCollection(list(body.points[body.boundary[0]]), colors=GREY, lw=0.8)
        axes.add_collection(edges, autolim=False)


def selection(shown: list, experiments: list) -> str:
    sentence = f"These are the {len(shown)} worst fitted of {len(experiments)} experiments."
    return sentence if len(shown) < len(experiments) else ""


@contextmanager
def _chart(charts: Charts, title: str, across: str, up: str) -> Iterator[Axes]:
    with canvas.figure(3.2, title) as figure:
        axes = figure.add_axes((0.21, 0.2, 0.72, 0.67), xlabel=across, ylabel=up)
        tidy(axes)
        yield axes
        charts.append(Chart(title, canvas.pixels(figure)))


def dots(residual: NDArray) -> NDArray:
    """As many rows as can be told apart, with the worst among them."""
    if len(residual) <= _MOST_DOTS:
        return np.arange(len(residual))
    sample = np.random.default_rng(0).choice(len(residual), _MOST_DOTS, replace=False)
    return np.union1d(sample, np.argpartition(abs(residual), -30)[-30:])


def _scatter(axes: Axes, x: NDArray, y: NDArray, outlier: NDArray) -> None:
    size, opacity = (5, 0.9) if len(x) < 300 else (2, 0.4)
    axes.plot(x[~outlier], y[~outlier], "o", ms=size, mew=0, alpha=opacity, color=BLUE)
    if outlier.any():
        axes.plot(x[outlier], y[outlier], "x", ms=4, color=ORANGE, label="outliers")
        axes.legend(loc="upper left")


def _histogram(axes: Axes, values: NDArray, noisy: bool) -> None:
    reach = max(float(np.quantile(abs(values), 0.995)), 4.0 * noisy) or 1.0
    edges = np.linspace(-reach, reach, int(np.clip(2 * len(values) ** 0.4, 9, 51)) // 2 * 2)
    axes.stairs(np.histogram(values.clip(-reach, reach), edges)[0], edges, fill=True, color=BLUE)
    if noisy:
        x = np.linspace(-reach, reach, 401)
        expected = len(values) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        axes.plot(x, expected, color=INK, lw=1, label="noise alone")
        axes.legend(loc="upper left", handlelength=1, borderaxespad=0)


def logarithmic(axes: Axes, letter: str, *, always: bool = False) -> None:
    """Less than a decade would have too few ticks: that stays linear, or `always` is widened."""
    axis: Axis = getattr(axes, f"{letter}axis")
    low, high = axis.get_data_interval()
    if high > 12 * low or (always and high > 0):
        axes.set(**{f"{letter}scale": "log"})
        if high < 10 * low:
            axes.set(**{f"{letter}lim": np.sqrt(low * high * np.array([0.09, 11]))})
        axis.set_major_locator(LogLocator(subs=(1, 3) if high < 100 * low else (1,), numticks=6))
        axis.set_major_formatter(lambda value, _: number(value))
        axis.set_minor_locator(NullLocator())
