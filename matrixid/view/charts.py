"""Charts of the fit, the convergence and the choice of the weight."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullFormatter
from numpy.typing import NDArray
from PIL import Image

from matrixid.files.results.stored import Stored
from matrixid.view import canvas, scales
from matrixid.view.canvas import BLUE, GREY, INK, ORANGE
from matrixid.view.text import number, printable

_MOST_DOTS = 6000
#: Charts by their titles.
Charts = dict[str, Image.Image]


def fit(stored: Stored) -> Charts:
    table, charts = stored.fit, Charts()
    rows = np.flatnonzero(table["used"] & np.isfinite(table["residual"]))
    if not len(rows):
        return charts
    u, model, residual = (table[name][rows] for name in ("u", "model", "residual"))
    dots, outlier = _dots(residual), table["outlier"][rows]
    with _chart(charts, "Readings against the model", "model", "reading") as axes:
        axes.axline((model[0], model[0]), slope=1, color=GREY, lw=0.7)
        _scatter(axes, model[dots], u[dots], outlier[dots])
    with _chart(charts, "Residuals", "model", "reading − model") as axes:
        axes.axhline(0, color=GREY, lw=0.7)
        _scatter(axes, model[dots], residual[dots], outlier[dots])
    with _chart(charts, "Residuals by place", "x", "y") as axes:
        _map(axes, table["x"][rows[dots]], table["y"][rows[dots]], residual[dots])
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
            _scatter(axes, predicted[dots], u[dots], outlier[dots])
    return charts


def convergence(stored: Stored) -> Charts:
    history, charts = stored.history, Charts()
    steps = history.get("iteration", np.empty(0))
    curves = {
        "Objective and misfit": ["objective", "misfit"],
        "Stopping measure": ["residual"],
        "Weight at each step": ["weight"],
    }
    for title, names in curves.items():
        drawn = [name for name in names if len(steps) > 1 and (history[name] > 0).any()]
        if not drawn or (names == ["weight"] and np.ptp(history["weight"]) == 0):
            continue
        with _chart(charts, title, "step", "") as axes:
            for name, colour in zip(drawn, (BLUE, ORANGE), strict=False):
                values = np.where(history[name] > 0, history[name], np.nan)
                axes.plot(steps, values, ".-" if len(steps) < 60 else "-", color=colour, label=name)
            _logarithmic(axes, "y")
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
            _logarithmic(axes, "x")
            _logarithmic(axes, "y")
    return charts


@contextmanager
def _chart(charts: Charts, title: str, across: str, up: str) -> Iterator[Axes]:
    with canvas.figure(3.2, title) as figure:
        axes = figure.add_axes((0.21, 0.2, 0.72, 0.67), xlabel=across, ylabel=up)
        axes.spines[["top", "right"]].set_visible(False)
        axes.locator_params(nbins=5)
        axes.ticklabel_format(scilimits=(-3, 4))
        yield axes
        charts[title] = canvas.pixels(figure)


def _dots(residual: NDArray) -> NDArray:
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


def _map(axes: Axes, x: NDArray, y: NDArray, residual: NDArray) -> None:
    """Seen from above, with the largest residual at each place on top."""
    order, scale = abs(residual).argsort(), scales.diverging(residual)
    size = np.clip(12_000 / len(np.unique(x + 1j * y)), 5, 45)
    look = {"norm": scale.norm, "cmap": scale.colours, "edgecolors": GREY, "lw": 0.3 * (size > 20)}
    drawn = axes.scatter(x[order], y[order], size, residual[order], **look)  # type: ignore[arg-type]
    axes.set_position((0.21, 0.2, 0.56, 0.67))
    axes.locator_params(nbins=3)
    bar = axes.figure.colorbar(drawn, axes.inset_axes((1.04, 0, 0.04, 1)), ticks=MaxNLocator(4))
    bar.ax.yaxis.set_major_formatter(lambda value, _: number(value, 2))


def _histogram(axes: Axes, values: NDArray, noisy: bool) -> None:
    reach = max(float(np.quantile(abs(values), 0.995)), 4.0 * noisy) or 1.0
    edges = np.linspace(-reach, reach, int(np.clip(2 * len(values) ** 0.4, 9, 51)) // 2 * 2)
    axes.stairs(np.histogram(values.clip(-reach, reach), edges)[0], edges, fill=True, color=BLUE)
    if noisy:
        x = np.linspace(-reach, reach, 401)
        expected = len(values) * (edges[1] - edges[0]) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
        axes.plot(x, expected, color=INK, lw=1, label="noise alone")
        axes.legend(loc="upper left", handlelength=1, borderaxespad=0)


def _logarithmic(axes: Axes, letter: str) -> None:
    """Over less than a decade, a logarithmic axis would have no ticks: that stays linear."""
    axis: Axis = getattr(axes, f"{letter}axis")
    low, high = axis.get_data_interval()
    if high > 12 * low:
        axes.set(**{f"{letter}scale": "log"})
        axis.get_major_locator().set_params(numticks=6)  # type: ignore[call-arg]
        axis.set_major_formatter(lambda value, _: number(value))
        axis.set_minor_formatter(NullFormatter())
