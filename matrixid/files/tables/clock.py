"""Count dates and clock times in seconds from a start, or say why they are ambiguous."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError
from matrixid.files.tables.dates import DAY, HOUR, Stamps, read_stamps

_START = "[data] start"
#: With day and month swapped, a log that passes midnight pauses for at least this long.
_MONTH = 27 * DAY
#: With day and year swapped, a log misses its start by this much or more.
_YEAR = 330 * DAY
#: Spreadsheets give this number to the first day of 1970.
_SERIAL = 25_569


@dataclass(frozen=True)
class Clock:
    """`start` is the number, date or clock time at which t = 0. `form` is the date_format."""

    start: Any = None
    form: str | None = None

    def counted(self, numbers: NDArray, origin: str, notes: list[str]) -> NDArray:
        """Times that are written as numbers, among which spreadsheets and Unix count dates."""
        if self.start is None or isinstance(self.start, int | float):
            return numbers - (self.start or 0)
        start, known = self._read_start(), numbers[np.isfinite(numbers)]
        for days in start.days.values() if len(known) else ():
            local = DAY * days[0] + start.clock[0]
            for kind, unit, zero in (
                ("a spreadsheet's dates", DAY, local + _SERIAL * DAY),
                ("Unix time, which is UTC", 1, local - np.nan_to_num(start.offset[0])),
            ):
                if abs(unit * known - zero).max() < _YEAR:
                    notes.append(
                        Caution(
                            f"{origin}: times such as {known[0]:.12g} were read as {kind}. "
                            "To be sure, save them as dates."
                        )
                    )
                    return np.round(unit * numbers - zero, 4)
        return numbers

    def seconds(
        self,
        cells: Sequence[str] | NDArray,
        place: Callable[[int], str],
        notes: list[str],
        series: NDArray | None = None,
    ) -> NDArray:
        """The cells' times. `series` tells the sensors apart, and `place(k)` names cell k."""
        stamps = read_stamps(cells, self.form, place)
        if np.isnan(stamps.clock).all():
            return stamps.clock
        first = int(np.isfinite(stamps.clock).argmax())
        cell = f"{place(first)}: {cells[first].strip()[:40]!r}"
        start = self._start(stamps, cell)
        clock = stamps.clock - _zone_change(stamps, start, cell, notes)
        if not stamps.days:
            if self.form is None and cells[first].count(":") == 1 and not start.clock[0]:
                notes.append(
                    Caution(
                        f"{cell} was read as hours and minutes. For minutes and seconds, give "
                        'date_format = "%M:%S" under [data].'
                    )
                )
            return _past_midnight(clock, start.clock[0], series, cell)
        # A start without a date is on the first day.
        firsts = start.days or {order: days[[first]] for order, days in stamps.days.items()}
        if not start.days and np.ptp(next(iter(stamps.days.values()))[np.isfinite(clock)]):
            raise InputError(f"{cell} begins several days, but {_START} has no date. Add it.")
        pairs = [(own, other) for own in stamps.days for other in firsts]
        # A start that is itself in doubt is spelt like the cells, if it can be.
        alike = [(a, b) for a, b in pairs if a.lower() == b.lower() and len(firsts) > 1]
        ways = {
            (own, other): DAY * (stamps.days[own] - firsts[other][0]) + (clock - start.clock[0])
            for own, other in alike or pairs
        }
        return _likeliest(ways, cell, notes)

    def _start(self, stamps: Stamps, cell: str) -> Stamps:
        if self.start is None and not stamps.days and np.nanmin(stamps.clock) <= 60:
            return read_stamps(["0:00:00"], None, str)  # a stopwatch
        if self.start is None or isinstance(self.start, int | float):
            example = "2024-03-05 14:30:00" if stamps.days else "14:30:00"
            raise InputError(
                f"{cell} is a date or a clock time. Say when t = 0 was, as in "
                f'start = "{example}" under [data]. For a stopwatch, give "0:00:00".'
            )
        return self._read_start()

    def _read_start(self) -> Stamps:
        try:
            start = read_stamps([str(self.start)], self.form, lambda _: _START)
        except InputError:
            start = read_stamps([str(self.start)], None, lambda _: _START)
        if np.isnan(start.clock[0]):
            raise InputError(f"{_START} is {self.start!r}. Give a date or a clock time.")
        return start


def _zone_change(stamps: Stamps, start: Stamps, cell: str, notes: list[str]) -> NDArray | float:
    """By how much each time's zone is ahead of the start's."""
    zoned, offset = not np.isnan(stamps.offset).all(), start.offset[0]
    if zoned != np.isfinite(offset):
        notes.append(
            Caution(
                f"{cell} has {'a' if zoned else 'no'} time zone, unlike {_START}. Both were taken "
                "to be in one zone. Give it in both, as in 14:30+01:00."
            )
        )
    if zoned and np.isnan(offset):
        days = next(iter(stamps.days.values()), 0)
        offset = stamps.offset[np.nanargmin(DAY * days + stamps.clock - stamps.offset)]
    return stamps.offset - offset if zoned else 0.0


def _past_midnight(clock: NDArray, start: float, series: NDArray | None, cell: str) -> NDArray:
    """Seconds from the start, for clock times that have no date."""
    known = np.flatnonzero(np.isfinite(clock))
    if (not start and (np.diff(clock[known]) >= 0).all()) or clock[known].max() > DAY:
        return clock - start  # durations
    groups = np.zeros(len(known)) if series is None else series[known]
    order = np.argsort(groups, kind="stable")
    result = clock - start
    for rows in np.split(known[order], np.flatnonzero(np.diff(groups[order])) + 1):
        times = np.unwrap(result[rows], period=DAY)
        steps = np.diff(times)
        if not ((steps >= 0).all() or (steps <= 0).all()):
            times = _within_a_day(clock[rows], cell) - start
        # The day is that which brings the start nearest to the log's beginning.
        result[rows] = times - DAY * np.ceil(times.min() / DAY - 0.5) if start else times
    return result


def _within_a_day(clock: NDArray, cell: str) -> NDArray:
    """Unsorted clock times, which begin after their longest pause."""
    ordered = np.sort(clock)
    pauses = np.diff(ordered, prepend=ordered[-1] - DAY)
    if ((longest := pauses.argmax()) and pauses[longest] < DAY / 2) or pauses.max() < 2 * HOUR:
        raise InputError(
            f"{cell} and the other clock times are unsorted and may pass midnight. Add the dates."
        )
    return clock + DAY * (clock < ordered[longest])


def _likeliest(ways: dict[tuple[str, str], NDArray], cell: str, notes: list[str]) -> NDArray:
    """The times in the only order of day and month that meets the start, or runs on unbroken."""
    distinct = {times.tobytes(): (orders, times) for orders, times in ways.items()}
    found = list(distinct.values())
    if len(found) == 1:
        return found[0][1]
    for reach in (_YEAR, DAY):
        found = [each for each in found if np.nanmin(abs(each[1])) < reach] or found
    pauses = [np.nanmax(np.diff(np.unique([0, *times])), initial=0) for _, times in found]
    least, *others = sorted(pauses)
    if others and not (least <= DAY / 2 and others[0] >= _MONTH):
        raise InputError(
            f"{cell}, or {_START}, could be day-first or month-first. Say which under [data], as "
            'in date_format = "%d/%m/%Y".'
        )
    (order, _), times = found[pauses.index(least)]
    words = {"d": "day", "y": "year"}
    spelt = "-".join(words.get(part[0].lower(), "month") for part in order.split("%")[1:])
    notes.append(f"{cell} was read as {spelt}, the only order that suits {_START} and the log.")
    return times
