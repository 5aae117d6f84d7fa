"""Dates and clock times in the usual spellings. `readings.clock` turns them into seconds."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.tables.numbers import MISSING

DAY, HOUR = 86_400, 3600
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,4}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![\d:])\s*(?:([ap])\.? ?m\b\.?)?\s*"
    r"(?:([a-z]{1,4})\b)?\s*((?:[+-]\d\d?:?\d\d|[+-]\d\d?)$)?"
)
#: Hours ahead of UTC. Other abbreviations are refused, since most stand for several zones.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
_ZONES |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_ZONES |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_FILLERS = re.compile(
    r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|t)\b|\bat\b|(?<=sep)t\b"
)
_NUMERIC = ["%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y%m%d"]
_NAMED = ["%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y", "%d%b%Y"]
_ORDERS = [*_NUMERIC, *_NAMED, *(each.replace("%b", "%B") for each in _NAMED)]
_EPOCH = datetime(1970, 1, 1)
_REMEDY = 'Give its form under [data], as in date_format = "%d/%m/%Y %H:%M".'


def is_stamp(cell: str) -> bool:
    """Whether a cell looks like a date or a clock time."""
    return bool(
        re.search(r"\d:\d\d|\d[-/.](?:\d\d?|[a-zA-Z]{3})[-/.]\d|\w \d\d?, \d{4}", cell[:60])
    )


@dataclass(frozen=True, eq=False)
class Stamps:
    """Dates and clock times as written, with NaN for an empty cell.

    Attributes:
        days: The days since 1970, for each order of day, month and year that suits all dates.
            Clock times alone have none.
        clock: The seconds since midnight.
        offset: The seconds by which the clock is ahead of UTC, or NaN where it is not said.
    """

    days: dict[str, NDArray]
    clock: NDArray
    offset: NDArray


def read_stamps(
    cells: Sequence[str] | NDArray, form: str | None, place: Callable[[int], str]
) -> Stamps:
    """Read cells, in `strptime`'s `form` if there is one. `place(k)` names cell k in messages."""
    dates: dict[str, int] = {}
    firsts: list[int] = []
    parts = []
    whole = form is not None and bool(re.search("%[HIMS]", form))
    split = cache(lambda cell: _by_form(cell, form) if form and whole else _split(cell))
    for k, cell in enumerate(cells):
        try:
            date, clock, offset = split(cell.strip().casefold())
        except ValueError:
            raise _unknown(place(k), cell, form) from None
        if date not in dates and clock == clock:
            dates[date] = len(firsts)
            firsts.append(k)
        parts.append((dates.get(date, 0), clock, offset))
    codes, clocks, offsets = np.array(parts).T
    if (unzoned := np.isnan(offsets) & ~np.isnan(clocks)).any() and not np.isnan(offsets).all():
        raise InputError(f"{place(int(unzoned.argmax()))} has no time zone, but others do. Add it.")
    if set(dates) <= {""}:
        return Stamps({}, clocks, offsets)
    orders = _orders(dates, None if whole else form)
    for date, k in zip(dates, firsts, strict=True):
        if not (orders := [order for order in orders if _day(date, order) is not None]):
            raise _unknown(place(k), cells[k], form)
    rows = codes.astype(int)
    days = {order: np.array([_day(date, order) for date in dates])[rows] for order in orders}
    return Stamps(days, clocks, offsets)


def _orders(dates: Collection[str], form: str | None) -> list[str]:
    if form is not None:
        return [_words(form), _ORDERS[0]]  # a spreadsheet's own dates come in the ISO order
    # Dots between the numbers are the custom of countries that put the day first.
    european = ["%d %m %Y", "%d %m %y"]
    dotted = all("." in date and any(_day(date, each) for each in european) for date in dates)
    return european if dotted else _ORDERS


def _words(date: str) -> str:
    return " ".join(re.findall(r"[\w%]+", date.replace("_", " ")))


@lru_cache(maxsize=1 << 16)
def _day(date: str, order: str) -> int | None:
    with suppress(ValueError, re.error):
        return (datetime.strptime(_words(_FILLERS.sub("", date)), order) - _EPOCH).days
    return None


def _split(text: str) -> tuple[str, float, float]:
    """The date as text, the clock's seconds and its offset."""
    if text in MISSING:
        return "", np.nan, np.nan
    text = re.sub(r"^(\d{8})[t_ ](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4", text)
    if not (found := _CLOCK.search(text)):
        return text, 0.0, np.nan
    hours, minutes, seconds, half, zone, shift = found.groups()
    hours, minutes = int(hours), int(minutes)
    seconds = float(seconds.replace(",", ".")) if seconds else 0.0
    date = text[: found.start()] + text[found.end() :]
    if minutes > 59 or seconds >= 61 or hours > (12 if half else 24 if date else hours):
        raise ValueError(text)
    if half:
        hours = hours % 12 + 12 * (half == "p")
    offset = zone_offset(zone, shift) if zone or shift else np.nan
    return date, HOUR * hours + 60 * minutes + seconds, offset


@lru_cache
def zone_offset(zone: str | None, shift: str | None) -> float:
    """The seconds ahead of UTC of a zone such as "cet", or of a shift such as "+05:30"."""
    if not shift:
        if zone not in _ZONES:
            raise ValueError(zone)
        return HOUR * _ZONES[zone]
    digits = shift[1:].replace(":", "")
    hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
    return (HOUR * hours + 60 * minutes) * (-1 if shift[0] == "-" else 1)


def _by_form(text: str, form: str) -> tuple[str, float, float]:
    try:
        moment = datetime.strptime(text.upper(), form)
    except (ValueError, re.error):
        if text in MISSING or re.match(r"\d{4}-\d\d-\d\d", text):
            return _split(text)
        raise ValueError(text) from None
    clock = HOUR * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    offset = moment.utcoffset()
    date = moment.date().isoformat() if re.search("%[dj]", form) else ""
    return date, clock, np.nan if offset is None else offset.total_seconds()


def _unknown(place: str, cell: str, form: str | None) -> InputError:
    start = f"{place}: {cell.strip()[:40]!r}"
    if form:
        return InputError(f"{start} does not fit date_format = {form!r}. Correct one of them.")
    return InputError(f"{start} is no date or time in one known form with those above. {_REMEDY}")
