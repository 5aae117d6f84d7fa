"""The one rule for "no value" in tables, grids, mesh files and arrays.

A value is missing if it is masked, declared, or a usual sentinel that stands apart from the other
values. A field that merely passes through -999 keeps that reading.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import Caution

_NINES = [10.0**n - 10.0**-decimals for n in range(3, 13) for decimals in range(4)]
_INTEGER_ENDS = [2.0**n - less for n in (15, 16, 23, 31, 32, 63, 64) for less in (0, 1, 2)]
# Loggers store 16-bit counts of tenths or hundredths.
_SCALED_ENDS = [end / scale for end in (32767, 32768, 65535) for scale in (10, 100)]
_OTHERS = [999.25, 6999, 7777, 7999, 8888, 88888, 1e20, 1e30, 1e32, 1e35, 1e36, 1e37, 1e38]
_SIZES = np.array([*_NINES, *_INTEGER_ENDS, *_SCALED_ENDS, *_OTHERS])
#: What loggers, models and file formats write in place of a missing value.
SENTINELS = np.unique([*_SIZES, *-_SIZES, -99, -99.9, -99.99, -127, -273.15, -888])

#: A mark may have been stored in single precision. 99999.999 then reads 100000, which is no mark.
_ROUNDING = 1e-7
_ROUND = np.outer([1, -1], 10.0 ** np.arange(13)).ravel()
#: Sentinels up to this size are everyday numbers too, and need more to tell against them.
_EVERYDAY = 1000
#: Fill values such as 9.97e36 come in many roundings. A few distinct values above `_HUGE` are
#: taken for them if they exceed all the others by the factor `_LEAP`.
_HUGE, _LEAP, _FEW = 1e15, 1e8, 4
#: A sentinel stands apart if its gap is this many times the widest among the other values.
_APART = 3
#: It is a spike if it jumps from its neighbours by this many times the usual step.
_SPIKE = 10
#: Any repeated value is in doubt if its gap is this many times the range of the others.
_REMOTE = 30


@dataclass(frozen=True)
class Marks:
    """The values in an array that stand for "no value", and those that may."""

    sure: list[float]
    doubtful: list[float]


def without_marks(
    values: ArrayLike,
    declared: Iterable[float] = (),
    *,
    origin: str = "The array",
    notes: list[str] | None = None,
) -> NDArray:
    """A copy in floats, with NaN for each value that is masked or is a mark for no value.

    What was left out is said in `notes`. A value in doubt is kept, and gets a `Caution` there.
    """
    result = np.array(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))
    marks = find_marks(result, declared)
    said: list[str] = []
    if masked := np.ma.count_masked(values) if np.ma.isMaskedArray(values) else 0:
        said.append(f"{origin}: left out {masked:,} masked value(s).")
    for mark in marks.sure:
        marked = result == mark
        result[marked] = np.nan
        said.append(left_out(origin, mark, int(marked.sum())))
    said += [in_doubt(origin, mark, int((result == mark).sum())) for mark in marks.doubtful]
    if notes is not None:
        notes += said
    return result


def left_out(origin: str, mark: float, count: int) -> str:
    return f"{origin}: left out {count:,} value(s) of {mark:g}, a mark for no value."


def in_doubt(origin: str, mark: float, count: int) -> Caution:
    return Caution(
        f"{origin}: {count:,} value(s) of {mark:g} were used, but may be a mark for no value. "
        f"If so, write NaN there, or give missing = {mark:.10g} under [data]."
    )


def find_marks(values: NDArray, declared: Iterable[float] = ()) -> Marks:
    """The marks among these floats. Neighbours in the array are taken as neighbours in space."""
    values = values[np.isfinite(values)]
    distinct, counts = np.unique(values, return_counts=True)
    sure = _among(distinct, np.sort([*declared]))
    sure[~sure] = _huge(distinct[~sure])
    usual = _among(distinct, SENTINELS) & ~_among(distinct, _ROUND, 0) & ~sure
    rest = ~sure & ~usual
    others, doubtful = distinct[rest], _remote(distinct, counts, rest)
    for k in np.flatnonzero(usual):
        mark, count = distinct[k], counts[k]
        if _stands_apart(mark, count, others) or _is_spike(mark, values, distinct[sure]):
            sure[k] = True
        elif abs(mark) > _EVERYDAY - 2 and len(others) > _FEW:
            beyond = max(others[0] - mark, mark - others[-1]) > np.diff(others).max()
            doubtful[k] = count > counts[rest].max() or (beyond and abs(mark) > _EVERYDAY)
    return Marks(distinct[sure].tolist(), distinct[doubtful].tolist())


def _among(distinct: NDArray, marks: NDArray, rounding: float = _ROUNDING) -> NDArray:
    """Which of the sorted values are marks, exactly or after rounding to single precision."""
    found = np.zeros(len(distinct), dtype=bool)
    marks = marks[np.isfinite(marks)]
    with np.errstate(over="ignore"):
        slack = rounding * abs(marks)
        ends = (
            np.searchsorted(distinct, marks - slack),
            distinct.searchsorted(marks + slack, "right"),
        )
    for start, stop in zip(*ends, strict=True):
        found[start:stop] = True
    return found


def _huge(distinct: NDArray) -> NDArray:
    sizes = abs(distinct)
    if not (sizes > _HUGE).any():
        return sizes > _HUGE
    top = np.sort(sizes)[-_FEW - 1 :]
    # Beside nothing but zeros, only a size that no unit makes natural is a mark.
    below = np.concatenate([[0] if len(top) <= _FEW else top[:1], top[:-1]])
    leaps = (top > _HUGE) & np.where(below > 0, top / _LEAP > below, top > 0.99e30)
    return sizes >= top[leaps].min(initial=np.inf)


def _stands_apart(mark: float, count: int, others: NDArray) -> bool:
    everyday = abs(mark) < _EVERYDAY
    if len(others) < 3:  # too few to show a spacing, so their size is the only scale
        size = abs(others).max(initial=0)
        if not size:
            return mark <= -999 and (count > 2 or len(others) > 0)
        return (mark <= -999 or not everyday) and abs(others - mark).min() > _APART * size
    spacing = np.ptp(others) if everyday and mark > -999 else np.diff(others).max()
    return abs(others - mark).min() > _APART * spacing


def _is_spike(mark: float, values: NDArray, marks: NDArray) -> bool:
    """Whether the values are smooth in their order, but jump to the mark and back."""
    values = values[~np.isin(values, marks)]
    at, steps = values == mark, abs(np.diff(values))
    jumps, usual = steps[at[1:] != at[:-1]], steps[~at[1:] & ~at[:-1]]
    if len(usual) < 10 or len(jumps) < 2:
        return False
    return 0 < _SPIKE * np.quantile(usual, 0.8) < np.quantile(jumps, 0.25)


def _remote(distinct: NDArray, counts: NDArray, rest: NDArray) -> NDArray:
    """A repeated value far from all the others: a mark in other units, or a zero that fills in."""
    remote, places = np.zeros_like(rest), np.flatnonzero(rest)
    if len(places) > 10:
        for end, near, far in (places[[0, 1, -1]], places[[-1, -2, 0]]):
            gap, spread = abs(distinct[[end, far]] - distinct[near])
            remote[end] = counts[end] > 1 and gap / _REMOTE > spread
    return remote
