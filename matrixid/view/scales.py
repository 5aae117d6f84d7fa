"""Colour scales that suit their values."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LogNorm, Normalize, SymLogNorm
from numpy.typing import NDArray

#: Values that differ by more than this factor get a logarithmic scale.
HIGH_CONTRAST = 20.0
#: Values that differ by less than this share are one value.
SAME = 1e-9


@dataclass(frozen=True)
class Scale:
    norm: Normalize
    colours: str | Colormap

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.norm.vmin or 0), float(self.norm.vmax or 0)

    def shares(self, values: NDArray) -> NDArray:
        """Each value's place on the scale, from 0 to 1."""
        return np.ma.filled(self.norm(np.clip(values, *self.limits)), np.nan)

    def rgb(self, values: NDArray) -> NDArray:
        palette = colormaps.get_cmap(self.colours).with_extremes(bad="0.6")
        return palette(self.shares(values), bytes=True)[:, :3]

    def ticks(self) -> list[float] | None:
        """Round values along a logarithmic scale, or None on a linear one."""
        low, high = self.limits
        if isinstance(self.norm, SymLogNorm):
            top = 10 ** np.floor(np.log10(high))
            inner = 10 ** np.round(np.log10(top * self.norm.linthresh) / 2)
            return sorted({-top, -inner, 0, inner, top})
        if not isinstance(self.norm, LogNorm):
            return None
        powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        steps = [1] if high > 300 * low else [1, 3] if high > 40 * low else [1, 2, 5]
        ticks = [tick for tick in np.outer(powers, steps).ravel() if low <= tick <= high]
        return ticks[:: 1 + len(ticks) // 6]


def sequential(values: NDArray, colours: str = "viridis", *, trim: bool = True) -> Scale:
    """From the least value to the greatest; logarithmic where their contrast is high."""
    values = values[np.isfinite(values)]
    positive = values[values > 0]
    if len(positive) > 0.99 * len(values):
        low, high = np.exp(_span(np.log(positive), trim))
        if high > HIGH_CONTRAST * low:
            return Scale(LogNorm(low, high), colours)
    return linear(values, colours, trim=trim)


def linear(values: NDArray, colours: str, *, trim: bool = False) -> Scale:
    low, high = _span(values[np.isfinite(values)], trim)
    if high - low <= SAME * abs(high):
        low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
    return Scale(Normalize(low, high), colours)


def diverging(values: NDArray, beside: Scale | None = None, *, trim: bool = True) -> Scale:
    """Centred on zero. `beside` is the scale of the diagonal entries that these belong with."""
    reach = _span(abs(values[np.isfinite(values)]), trim)[1]
    low, high = beside.limits if beside else (0, 0)
    if beside and isinstance(beside.norm, LogNorm) and reach > HIGH_CONTRAST * low:
        return Scale(SymLogNorm(low, vmin=-reach, vmax=reach), "RdBu_r")
    if reach <= SAME * high:  # rounding errors must not look like a pattern
        reach = high / 2 or 1
    return Scale(Normalize(-reach, reach), "RdBu_r")


def between(low: float, high: float, colours: str) -> Scale:
    norm = LogNorm if high > HIGH_CONTRAST * low > 0 else Normalize
    return Scale(norm(low, high), colours)


def _span(values: NDArray, trim: bool) -> tuple[float, float]:
    """The range of the values, less a few stray ones that would take up half of the scale."""
    if not len(values):
        return 0.0, 0.0
    least, low, high, most = np.quantile(values, [0, 0.002, 0.998, 1])
    stray = trim and SAME * abs(high) < high - low < (most - least) / 2
    return (low, high) if stray else (least, most)
