"""Tiles, which matplotlib letters, and the sheets that they are pasted on."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from matrixid.view.text import printable

DPI = 140
WIDTH = 3.9  # of a tile, in inches
INK, GREY, BLUE, ORANGE = "#1d2733", "#66717e", "#2166ac", "#d6600d"
_STYLE = {
    "text.parse_math": False,  # a user's name may hold dollar signs
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.labelcolor": INK,
    "axes.formatter.limits": (-4, 5),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}


@contextmanager
def figure(height: float, title: str = "", width: float = WIDTH) -> Iterator[Figure]:
    """A figure in our own style, whatever the user's settings. Call `pixels` inside the block."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        made = Figure(figsize=(width, height), dpi=DPI)
        made.text(0.55, 1 - 0.2 / height, printable(title, 38), ha="center", va="center", size=11)
        yield made


def pixels(made: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(made)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])


def sheet(rows: Sequence[Sequence[Image.Image]], caption: str = "") -> Image.Image:
    """Paste rows of tiles together, above a caption."""
    width = max(sum(tile.width for tile in row) for row in rows)
    if caption:
        lines = textwrap.wrap(printable(caption, 2000), int(width / DPI * 14))
        with figure(0.17 * len(lines) + 0.15, width=width / DPI) as made:
            made.text(0.5, 0.55, "\n".join(lines), ha="center", va="center", color=GREY, size=9)
            rows = [*rows, [pixels(made)]]
    tops = np.cumsum([0, *(max(tile.height for tile in row) for row in rows)])
    image = Image.new("RGB", (width, tops[-1]), "white")
    for top, row in zip(tops, rows, strict=False):
        for column, tile in enumerate(row):
            image.paste(tile, (column * tile.width, top))
    return image


def png(image: Image.Image) -> bytes:
    buffer = BytesIO()
    image.save(buffer, "PNG", compress_level=4)
    return buffer.getvalue()
