"""The one rule for "no value" in tables, grids, mesh files and arrays.

A value is missing if it is masked, declared, or a usual sentinel that stands apart from the other
values. A field that merely passes through -999 keeps that reading. Given a communicator,
the functions are collective, and judge the array that the ranks' shares make up in rank order.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import Caution
from matrixid.missing.tally import Tally, with_previous
from matrixid.parallel import largest, total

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
    comm: MPI.Comm = MPI.COMM_SELF,
) -> NDArray:
    """A copy in floats, with NaN for each value that is masked or is a mark for no value.

    What was left out is said in `notes`. A value in doubt is kept, and gets a `Caution` there.
    """
    result = np.array(np.ma.filled(np.ma.asarray(values).astype(float), np.nan))
    marks = find_marks(result, declared, comm)
    said: list[str] = []
    if masked := total(comm, np.ma.count_masked(values) if np.ma.isMaskedArray(values) else 0):
        said.append(f"{origin}: left out {masked:,.0f} masked value(s).")
    for mark in marks.sure:
        marked = result == mark
        result[marked] = np.nan
        said.append(left_out(origin, mark, int(total(comm, marked.sum()))))
    for mark in marks.doubtful:
        said.append(in_doubt(origin, mark, int(total(comm, (result == mark).sum()))))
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


def find_marks(
    values: NDArray, declared: Iterable[float] = (), comm: MPI.Comm = MPI.COMM_SELF
) -> Marks:
    """The marks among these floats. Neighbours in the array are taken as neighbours in space."""
    values = values[np.isfinite(values)]
    tally = Tally.of(values, comm)
    known = _among(tally.values, np.sort([*declared]))
    known |= abs(tally.values) >= _least_huge(tally[~known])
    usual = _among(tally.values, SENTINELS) & ~_among(tally.values, _ROUND, 0) & ~known
    others, candidates = tally[~known & ~usual], tally[usual].gathered()
    sure, doubtful = tally[known].gathered().values.tolist(), _remote(others)
    for mark, count in zip(candidates.values.tolist(), candidates.counts, strict=True):
        if _stands_apart(mark, count, others) or _is_spike(mark, values, sure, comm):
            sure.append(mark)
        elif abs(mark) > _EVERYDAY - 2 and others.size() > _FEW:
            low, high = others.ends(1).values
            beyond = max(low - mark, mark - high) > others.widest_gap()
            if count > largest(comm, others.counts) or (beyond and abs(mark) > _EVERYDAY):
                doubtful.append(mark)
    return Marks(sorted(sure), sorted(doubtful))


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


def _least_huge(tally: Tally) -> float:
    top = np.sort(abs(tally.ends(_FEW + 1).values))[-_FEW - 1 :]
    if not (top > _HUGE).any():
        return np.inf
    # Beside nothing but zeros, only a size that no unit makes natural is a mark.
    below = np.concatenate([[0] if len(top) <= _FEW else top[:1], top[:-1]])
    leaps = (top > _HUGE) & np.where(below > 0, top / _LEAP > below, top > 0.99e30)
    return top[leaps].min(initial=np.inf)


def _stands_apart(mark: float, count: int, others: Tally) -> bool:
    everyday, ends = abs(mark) < _EVERYDAY, others.ends(1).values
    gap = -largest(others.comm, -abs(others.values - mark))
    if others.size() < 3:  # too few to show a spacing, so their size is the only scale
        size = abs(ends).max(initial=0)
        if not size:
            return mark <= -999 and (count > 2 or len(ends) > 0)
        return (mark <= -999 or not everyday) and gap > _APART * size
    return gap > _APART * (np.ptp(ends) if everyday and mark > -999 else others.widest_gap())


def _is_spike(mark: float, values: NDArray, marks: list[float], comm: MPI.Comm) -> bool:
    """Whether the values are smooth in their order, but jump to the mark and back."""
    values = with_previous(comm, values[~np.isin(values, marks)])
    at, steps = values == mark, abs(np.diff(values))
    jumps, usual = steps[at[1:] != at[:-1]], steps[~at[1:] & ~at[:-1]]
    if total(comm, len(usual)) < 10 or total(comm, len(jumps)) < 2:
        return False
    return 0 < _SPIKE * Tally.of(usual, comm).quantile(0.8) < Tally.of(jumps, comm).quantile(0.25)


def _remote(others: Tally) -> list[float]:
    """A repeated value far from all the others: a mark in other units, or a zero that fills in."""
    remote = []
    if others.size() > 10:
        ends = others.ends(2)
        for end, near, far in ((0, 1, -1), (-1, -2, 0)):
            gap, spread = abs(ends.values[[end, far]] - ends.values[near])
            if ends.counts[end] > 1 and gap / _REMOTE > spread:
                remote.append(float(ends.values[end]))
    return remote
