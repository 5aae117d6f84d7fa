"""Log-log plots of the errors."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator
from PIL import Image

from matrixid.paper.reproduction import SYMBOLS, Reproduction
from matrixid.paper.table import Table
from matrixid.view import canvas
from matrixid.view.canvas import BLUE, GREY, INK, ORANGE
from matrixid.view.text import number

_COLOURS = {"printed": GREY, "tabulated": ORANGE, "blind": BLUE}
_PLOTTED = {
    "coefficient_l2": "Q in L2",
    "coefficient_max": "Q, largest",
    "state_l2": "u in L2",
    "state_h1": "u in H1",
}


def draw_errors(results: Sequence[Reproduction], file: Path) -> list[str]:
    """A row for each example, with a line for each variant and marks for the paper's values."""
    rows = []
    for example, group in groupby(results, lambda result: result.example):
        runs, tiles = list(group), list[Image.Image]()
        for name, meaning in _PLOTTED.items():
            title = f"Example {example}: {SYMBOLS[name]} ({meaning})"
            with _chart(tiles, title, runs[0]["h"], "h") as axes:
                for run in runs:
                    label = run.variant + " (truth as prior)" * (run.variant != "blind")
                    axes.plot(run["h"], run[name], ".-", color=_COLOURS[run.variant], label=label)
                label = "paper (truth as prior)"
                axes.plot(run["h"], run[f"paper_{name}"], "o", color=INK, mfc="none", label=label)
        rows.append(tiles)
    caption = "Only the blind lines are identification errors. States are against the interpolant."
    canvas.sheet(rows, caption).save(file)
    return []


def draw_theorems(tables: Sequence[Table], file: Path) -> list[str]:
    refinement, minimum_norm, rate = tables
    tiles, h = list[Image.Image](), refinement["h"]
    with _chart(tiles, "h → 0 at fixed ρ and δ", h, "h") as axes:
        axes.plot(h, refinement["change"], ".-", color=BLUE, label="‖Q − last Q‖")
        axes.plot(h, refinement["coefficient_error"], ".-", color=GREY, label="‖Q − Q†‖")
    with _chart(tiles, "ρ ~ δ ~ h → 0", h, "h") as axes:
        axes.plot(h, minimum_norm["coefficient_error"], ".-", color=BLUE, label="to least norm")
        axes.plot(h, minimum_norm["other_error"], ".-", color=GREY, label="to another solution")
    with _chart(tiles, "‖u − ū‖² in H1 + ρ ‖Q − Q†‖²", (), "δ² + h² + ρ²") as axes:
        for name, symbol, colour in [("h", "h", BLUE), ("delta", "δ", ORANGE), ("rho", "ρ", GREY)]:
            rows = [row for row in rate.rows if row["varied"] == name]
            bounds = [row["error"] / row["ratio"] for row in rows]
            errors = [row["error"] for row in rows]
            axes.plot(bounds, errors, ".-", color=colour, label=f"{symbol} varies")
        axes.axline((1, 1), (2, 2), color=INK, lw=0.6, ls=":", label="slope 1")
    canvas.sheet([tiles], f"Example 1 in {rate['dimension'][0]}D, blind.").save(file)
    return []


@contextmanager
def _chart(tiles: list[Image.Image], title: str, ticks: Sequence[float], x: str) -> Iterator[Axes]:
    with canvas.figure(3.9, title) as figure:
        axes = figure.add_axes((0.19, 0.25, 0.77, 0.65), xscale="log", yscale="log", xlabel=x)
        yield axes
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda value, _: number(value))
            axis.set_minor_locator(NullLocator())
        if ticks:
            axes.set_xticks(ticks, [f"{tick:.2g}" for tick in ticks])
        figure.legend(loc="lower center", ncols=2, columnspacing=0.8, handlelength=1.4)
        tiles.append(canvas.pixels(figure))
