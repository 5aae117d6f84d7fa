"""Tiles, which matplotlib letters, and the sheets that they are pasted on."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image, ImageOps

from matrixid.view.text import printable

DPI = 140
WIDTH = 3.9  # of a tile, in inches
INK, GREY, BLUE, ORANGE = "#1d2733", "#66717e", "#2166ac", "#d6600d"
#: Told apart with any common colour blindness.
COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#e6ab02", "#6a3d9a", INK)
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


def pixels(made: Any) -> Image.Image:
    """The figure at its own size. Where a label would be clipped, all of it shrinks to fit."""
    canvas = FigureCanvasAgg(made)
    canvas.draw()
    needed = Bbox.union([made.bbox_inches, made.get_tightbbox().padded(0.02)])
    if (needed.size <= made.bbox_inches.size).all():
        return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
    size, buffer = canvas.get_width_height(), BytesIO()
    made.savefig(buffer, format="tiff", dpi=DPI, bbox_inches=needed)
    return ImageOps.pad(Image.open(buffer).convert("RGB"), size, Image.Resampling.LANCZOS, "white")


def add_axes(made: Figure, *inches: float, **options: Any) -> Axes:
    """Axes by their left, bottom, width and height."""
    left, bottom, width, height = np.divide(inches, [*made.get_size_inches()] * 2)
    return made.add_axes((left, bottom, width, height), **options)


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
    image.save(buffer, "PNG", compress_level=2)
    return buffer.getvalue()
