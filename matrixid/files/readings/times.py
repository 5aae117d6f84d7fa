"""The times of a table's rows, and checks on the clock that gave them."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError
from matrixid.files.inputs import Inputs
from matrixid.files.readings.options import Options
from matrixid.files.readings.positions import Placed
from matrixid.files.tables.clock import Clock
from matrixid.files.tables.dates import DAY, HOUR, read_stamps
from matrixid.files.tables.headers import DURATIONS, candidates
from matrixid.files.tables.table import Table

#: A log is in order if at most one step in this many goes back.
_ORDERLY = 10
#: Times that begin this many spans after t = 0 were counted from something else.
_LATE = 10
#: Values break off where they change by this many times their usual step.
_TEAR = 4
#: A faulty clock shows in any sensor, so only this many are examined.
_EXAMINED = 200


def time_roles(table: Table, columns: Mapping[str, str], taken: Collection[int]) -> dict[str, int]:
    """The column t, and the column of dates if it holds only clock times."""
    times, dates = (
        [k for k in candidates(table.headers, role, columns) if k not in taken]
        for role in ("t", "date")
    )
    dates = [k for k in dates if table.is_dated(k)]
    # Loggers often give the time elapsed beside the clock. Only the clock knows the start.
    times = [k for k in times if table.is_dated(k)] or times or dates
    if len(times) > 1:
        texts = " and ".join(repr(table.headers[k].text) for k in times[:5])
        raise InputError(
            f"{table.origin}: the columns {texts} could each be t. Rename one, or choose with "
            'columns = { t = "…" } under [data].'
        )
    if times and dates and dates != times and table.is_clock(times[0]):
        return {"t": times[0], "date": dates[0]}
    return {"t": times[0]} if times else {}


def with_times(placed: Placed, options: Options, inputs: Inputs) -> Placed:
    """The rows with t in numbers, each experiment's counted from its own start."""
    if "t" not in placed.roles:
        return placed
    clocks = {name: inputs.options_of(name).clock for name in placed.columns.names if name}
    if set(clocks.values()) <= {options.clock} or options is not inputs.options_of(None):
        times = _times(placed, options.clock, inputs)
    else:
        times = np.empty(len(placed.columns.lines))
        for name, rows in placed.by_experiment():
            times[rows] = _times(placed.take(rows), clocks[name], inputs)
    numbers = placed.columns.numbers | {placed.roles["t"]: times}
    return replace(placed, columns=replace(placed.columns, numbers=numbers))


def _times(placed: Placed, clock: Clock, inputs: Inputs) -> NDArray:
    table, k = placed.table, placed.roles["t"]
    header = table.headers[k]
    if clock.form and k not in placed.columns.texts and _fits(table.layout.sample(k), clock.form):
        cells = [f"{value:.0f}" for value in placed["t"]]  # dates in bare digits
        times = clock.seconds(cells, placed.place, inputs.notes, placed.sensors())
    elif k not in placed.columns.texts:
        unit = header.unit or {"minutes": "min", "hours": "h", "days": "d"}.get(header.key)
        if unit in DURATIONS:
            inputs.meet_time(unit, f"{header.text!r} in {table.origin}")
        elif header.name != "t" and (header.name == "T" or candidates(table.headers, "date", {})):
            inputs.notes.append(
                Caution(
                    f"{table.origin}: {header.text!r} alone was taken for the time elapsed. If it "
                    "is, name it t. Clock times need colons."
                )
            )
        times = clock.counted(placed["t"], table.origin, inputs.notes)
    else:
        inputs.meet_time("s", f"the time counted from the dates in {table.origin}")
        times = clock.seconds(_stamps(placed), placed.place, inputs.notes, placed.sensors())
    if np.isnan(times).all():
        raise InputError(f"{table.origin}: {header.text!r} is empty. Give the times.")
    return times


def _fits(cell: str, form: str) -> bool:
    with suppress(InputError):
        return cell.isdigit() and bool(read_stamps([cell], form, str).days)
    return False


def check_span(times: NDArray, begins: float, origin: str, notes: list[str]) -> None:
    """Warn of times that seem counted from something other than the experiment's start."""
    first, last = times.min(), times.max()
    if last < begins or first - begins > _LATE * (last - first) > 0:
        notes.append(
            Caution(
                f"{origin}: t runs from {first:.10g} to {last:.10g}, though the experiment begins "
                f"at {begins:.10g}. Check start under [data], which may be a date or a number."
            )
        )


def check_clock(placed: Placed, values: NDArray, options: Options, notes: list[str]) -> None:
    """Refuse dates that jump back, and warn of numbers that do. Unsorted rows are no jump."""
    times, series = placed["t"], placed.sensors()
    known = np.flatnonzero(~np.isnan(values))
    known = known[np.argsort(series[known], kind="stable")]
    ends = [0, *np.flatnonzero(np.diff(series[known]))[:_EXAMINED] + 1, len(known)][: _EXAMINED + 1]
    dated = placed.roles["t"] in placed.columns.texts
    for rows in (known[a:b] for a, b in pairwise(ends)):
        if dated:
            _check_summer_time(placed, rows, times[rows], options, notes)
        if (np.diff(times[rows]) < 0).sum() > (np.diff(times[rows]) > 0).sum():
            rows = rows[::-1]  # newest first
        if (jump := _jump(times[rows], values[rows])) is None:
            continue
        back = times[rows[jump - 1]] - times[rows[jump]]
        text = (
            f"{placed.place(rows[jump])}: the clock jumps back by {back:g}{' s' * dated}. Correct "
            "the times, or give each run its own experiment. If the times are right, sort the rows."
        )
        if dated:
            raise InputError(text)
        notes.append(Caution(text))
        return


def _stamps(placed: Placed) -> NDArray:
    texts, roles = placed.columns.texts, placed.roles
    if "date" not in roles:
        return texts[roles["t"]]
    dates = np.char.replace(texts[roles["date"]].astype(str), " 00:00:00", "").astype(object)
    blank = np.char.strip(texts[roles["t"]].astype(str)) == ""
    return np.where(blank, "", dates + " " + texts[roles["t"]])


def _jump(times: NDArray, values: NDArray) -> int | None:
    """The row at which an orderly log goes over its own past again, or leaps far before it."""
    drops = np.flatnonzero(np.diff(times) < 0) + 1
    if len(drops) > max(1, len(times) / _ORDERLY):
        return None
    for drop, end in zip(drops[:_EXAMINED], [*drops[1:], len(times)], strict=False):
        past, run = times[:drop], times[drop:end]
        again = run[(run >= past.min()) & (run < past[-1])]
        leap = past.min() - run[-1] > _LATE * (np.ptp(past) + np.ptp(run))
        # Rows that are merely out of place fill a gap, or their values show where they belong.
        among = len(again) > 1 and ((past > again[0]) & (past < again[-1])).any()
        evident = len(times) >= _ORDERLY and (leap or (among and not _is_torn(times, values, drop)))
        if evident or np.isin(again, past).any():
            return int(drop)
    return None


def _is_torn(times: NDArray, values: NDArray, row: int) -> bool:
    """Whether the values break off at this row, and run more smoothly once sorted by time."""
    steps, sorted_steps = abs(np.diff(values)), abs(np.diff(values[np.argsort(times)]))
    return steps[row - 1] > _TEAR * np.median(steps) and np.nansum(sorted_steps) < np.nansum(steps)


def _check_summer_time(
    placed: Placed, rows: NDArray, times: NDArray, options: Options, notes: list[str]
) -> None:
    """Clocks change early on a Sunday, by an hour that then comes twice or not at all."""
    order = np.argsort(times, kind="stable")
    rows, steps = rows[order], np.diff(times[order])
    if len(steps) < 2:
        return
    twice = (steps == 0) & (steps > 0).any() & ((steps == 0).mean() < 0.45)
    odd = np.flatnonzero(twice | (abs(steps - np.median(steps) - HOUR) < 1))[:_EXAMINED]
    if not len(odd):
        return
    cells = _stamps(placed)[rows[odd + 1]]
    stamps = read_stamps(cells, options.clock.form, lambda k: placed.place(rows[odd[k] + 1]))
    night = (stamps.clock >= HOUR) & (stamps.clock <= 4 * HOUR) & np.isnan(stamps.offset)
    for days in stamps.days.values():
        month = (days * DAY).astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
        for k in np.flatnonzero(night & (days % 7 == 3) & np.isin(month, (3, 4, 9, 10, 11)))[:1]:
            cell = f"{placed.place(rows[odd[k] + 1])}: {cells[k].strip()!r}"
            remedy = "Give the times in UTC, or with their zones, as in 02:30+01:00."
            if twice[odd[k]]:
                raise InputError(
                    f"{cell} comes twice: the clock jumps back as daylight saving ends. {remedy}"
                )
            notes.append(
                Caution(f"{cell} follows a lost hour, as when daylight saving begins. {remedy}")
            )
