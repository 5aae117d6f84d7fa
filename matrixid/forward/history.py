"""How a drive varies in time: a piecewise linear function, found by adaptive sampling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.quantities import JUMP

#: A history is followed to this share of its peak. Errors of both signs average out in u.
_TOLERANCE = 1e-4
#: A jump is located to this share of the duration.
_SHORTEST = 1e-10
#: Intervals are tested off their middle, where an odd function would hide.
_GOLDEN = 0.382
_MOST_KNOTS = 2_000_000


@dataclass(frozen=True, eq=False)
class History:
    """h(t), linear between `times` that run from 0 to the last reading."""

    times: NDArray
    values: NDArray

    @classmethod
    def step(cls, end: float) -> "History":
        return cls(np.array([0, end]), np.ones(2))

    @cached_property
    def key(self) -> bytes:
        return self.times.tobytes() + self.values.round(12).tobytes()

    def normalised(self) -> tuple[float, "History"]:
        """Its peak, and itself over that peak without the knots at which it does not bend."""
        peak = self.values[abs(self.values).argmax()]
        times, values = self.times, self.values / (peak or 1)
        flat = (values[1:-1] == values[:-2]) & (values[1:-1] == values[2:])
        kept = np.concatenate([[True], ~flat, [True]])
        return float(peak), History(times[kept], values[kept])

    def responses(self, rates: NDArray) -> Callable[[NDArray], NDArray]:
        """For times t > 0, each mode's response ∫ exp(−λ(t − τ)) h(τ) dτ, by time and rate λ."""
        times, values = self.times, self.values
        decays, gains = _advance(np.diff(times), values[:-1], values[1:], rates)
        at_knots = np.zeros((len(times), len(rates)))
        for k in range(len(decays)):
            at_knots[k + 1] = decays[k] * at_knots[k] + gains[k]

        def at(t: NDArray) -> NDArray:
            last = np.searchsorted(times, t) - 1
            decay, gain = _advance(
                t - times[last], values[last], np.interp(t, times, values), rates
            )
            return decay * at_knots[last] + gain

        return at


def sample(
    function: Callable[[NDArray], NDArray], end: float, switches: NDArray, count: int
) -> tuple[NDArray, NDArray]:
    """Times, and a row of the function's values at each, between which it is linear.

    It starts from `count` even times, a few early ones and the `switches`. Rows may grow longer
    from call to call, and are padded with zeros.
    """
    switches = np.unique(switches[(switches > 0) & (switches < end)])
    early = end * np.geomspace(JUMP, 1 / count, 12)
    times = np.unique(np.concatenate([np.linspace(0, end, count + 1)[1:], early, switches]))
    rows, open_ = function(times), np.ones(len(times) - 1, dtype=bool)
    while (open_ := open_ & (np.diff(times) > _SHORTEST * end)).any():
        if len(times) > _MOST_KNOTS:
            raise InputError("A drive changes too often in time. Smooth it, or fit a shorter time.")
        left = np.flatnonzero(open_)
        probes = times[left] + _GOLDEN * (times[left + 1] - times[left])
        found = function(probes)
        rows = np.pad(rows, ((0, 0), (0, found.shape[1] - rows.shape[1])))
        errors = np.linalg.norm(found - rows[left] - _GOLDEN * np.diff(rows, axis=0)[left], axis=1)
        peak = max(np.linalg.norm(each, axis=1).max() for each in (rows, found))
        bends = errors > _TOLERANCE * peak
        open_[left] = bends
        places = left[bends] + 1
        times, open_ = np.insert(times, places, probes[bends]), np.insert(open_, places, True)
        rows = np.insert(rows, places, found[bends], axis=0)
    times[0] = 0  # The first sample stands for t = 0⁺.
    return times, rows


def _advance(
    steps: NDArray, first: NDArray, last: NDArray, rates: NDArray
) -> tuple[NDArray, NDArray]:
    """Over each step: every mode's decay, and its gain from a ramp from first to last."""
    z = (steps[:, None] * rates).clip(1e-300)
    mean = -np.expm1(-z) / z
    ramp = np.where(z < 1e-4, 0.5 - z / 6, (1 - mean) / z)
    return np.exp(-z), steps[:, None] * (first[:, None] * mean + (last - first)[:, None] * ramp)
