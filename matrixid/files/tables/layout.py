"""Find a table's header among titles and comments, and the delimiter that goes with it."""

import csv
import re
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from matrixid.errors import InputError
from matrixid.files.tables.dates import is_stamp
from matrixid.files.tables.headers import DURATIONS, LENGTHS, Header, candidates, standard_unit
from matrixid.files.tables.numbers import MISSING, is_number
from matrixid.files.tables.rows import DELIMITERS, MAX_COLUMNS, is_comment, join_stamps, split
from matrixid.files.tables.writing import unescape

#: How many lines may come before the header.
MAX_PREAMBLE = 1000


class NoHeaderError(InputError):
    """No line names x and y. The file may still be a grid of pixels."""


@dataclass(frozen=True)
class Layout:
    """A header, with its `cells` as written, and the number of the last line that it takes.

    `stray` is the number of a line above it that looks like a row, or 0. `first` has the
    first rows, which show what the columns hold.
    """

    headers: list[Header]
    cells: list[str]
    line: int
    delimiter: str = ""
    stray: int = 0
    first: Sequence[Sequence[str]] = ()

    def sample(self, column: int) -> str:
        cells = (row[column].strip() for row in self.first if column < len(row))
        return next((cell for cell in cells if cell.casefold() not in MISSING), "")


def text_layout(lines: Sequence[str], columns: Mapping[str, str], timed: bool) -> Layout | None:
    """The first header with numbers under it, or failing that the first header."""
    bare = None
    for delimiter in DELIMITERS:
        rows = [[] if is_comment(line) else _cells(line, delimiter) for line in lines]
        heads = [
            row or _cells(line.lstrip("#%/ "), delimiter)
            for row, line in zip(rows, lines, strict=True)
        ]
        if delimiter == " ":
            heads = list(map(_join_units, heads))
        for layout, has_numbers in _layouts(heads, rows, columns, delimiter, timed):
            if has_numbers:
                return layout
            # A header that has a delimiter of its own is not cut at the spaces in its names.
            if delimiter != " " or not re.search(r" .*\t|\t.* ", lines[layout.line - 1].strip()):
                bare = bare or layout
    return bare


def sheet_layout(
    rows: Sequence[list[str]], columns: Mapping[str, str], timed: bool
) -> Layout | None:
    data = [[] if row and is_comment(row[0]) else row for row in rows]
    heads = [[row[0].lstrip("#% "), *row[1:]] if row else row for row in rows]
    layouts = list(_layouts(heads, data, columns, "", timed))
    return max(layouts, key=lambda each: each[1])[0] if layouts else None


def no_header(origin: str, lines: Sequence[str], timed: bool) -> NoHeaderError:
    filled = [(n, line.strip()) for n, line in enumerate(lines, start=1) if line.strip()]
    if not filled:
        return NoHeaderError(f"{origin} is empty. Give a table with a header such as x,y,u.")
    if timed:
        return NoHeaderError(
            f"{origin} has no header that names the time. Call that column t, or map it with "
            'columns = { t = "…" } under [data].'
        )
    numeric = [sum(map(is_number, re.split(r"[\s,;|]+", line[:500]))) > 1 for _, line in filled]
    first = numeric.index(True) if any(numeric) else 0
    if numeric[0]:
        return NoHeaderError(
            f"{origin} has no header that names the columns x and y. Add a first line such as "
            "x,y,u. For a bare grid of pixels, give its extent under [data]."
        )
    number, line = filled[max(first - 1, 0)]
    return NoHeaderError(
        f"{origin}, line {number}: {line[:80]!r} does not name the columns x and y. Rename them, "
        'or map them with columns = { x = "…", y = "…" } under [data].'
    )


def _layouts(
    heads: Sequence[list[str]],
    rows: Sequence[list[str]],
    columns: Mapping[str, str],
    delimiter: str,
    timed: bool,
) -> Iterator[tuple[Layout, bool]]:
    """Each line that names x and y, or the time if `timed`, and whether values follow it.

    Comments come last.
    """
    filled = [k for k, row in enumerate(rows) if "".join(row).strip(" \t-=_|:+")]
    comments = [k for k in reversed(range(min(filled, default=len(rows)))) if heads[k]]
    for k in filled + comments:
        cells = [cell.strip() for cell in heads[k]]
        if not 2 <= len(cells) <= MAX_COLUMNS or sum(map(is_number, cells[:3])) == 3:
            continue
        headers = [Header.read(unescape(cell)) for cell in cells]
        below, last = filled[bisect_left(filled, k + 1) :][:10], k
        if not cells[0] and below and is_stamp(rows[below[0]][0]):
            headers[0] = Header("t", "t")  # pandas leaves an index of dates unnamed
        if timed:
            x = y = _time_columns(headers, columns)
        else:
            x, y = (candidates(headers, axis, columns) for axis in "xy")
        if not x or not y:
            continue
        if below and _are_units(rows[below[0]], len(cells), x[0], timed):
            last = below.pop(0)
            units = map(standard_unit, rows[last])
            headers = [replace(h, unit=h.unit or u) for h, u in zip(headers, units, strict=True)]
            if timed and below and not any(map(_is_value, rows[below[0]])):
                last = below.pop(0)  # loggers say in a further row how each column was sampled
        if below:
            last = max([last, *(j for j in range(last, below[0]) if "".join(rows[j]).strip())])
        if delimiter in ("\t", " ", ";") and _is_numbered([rows[j] for j in below], len(cells)):
            headers, x = [Header("", ""), *headers], [x[0] + 1]
        sample = [
            join_stamps(rows[j], len(headers)) if delimiter == " " else rows[j] for j in below
        ]
        first = sample[0] if sample else []
        fits = len(first) == len(headers) or (delimiter != " " and len(first) > x[0])
        above = (j for j in filled[: bisect_left(filled, k)][-3:] if len(rows[j]) == len(cells))
        stray = next((j + 1 for j in above if _is_data(rows[j], x[0], y[0])), 0)
        layout = Layout(headers, cells, last + 1, delimiter, stray, sample)
        yield layout, fits and (_is_value if timed else is_number)(first[x[0]])


def _time_columns(headers: list[Header], columns: Mapping[str, str]) -> list[int]:
    if any(is_stamp(h.text) for h in headers if not re.search("GMT|UTC", h.text)):
        return []  # a title such as "Date, 3/5/2024"
    return candidates(headers, "date", columns) + candidates(headers, "t", columns)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _is_data(row: list[str], x: int, y: int) -> bool:
    return len(row) > x and all(_is_value(row[k]) for k in (x, y)) and any(map(is_number, row))


def _are_units(row: list[str], width: int, x: int, timed: bool) -> bool:
    if len(row) != width or any(_is_value(cell) and cell.strip() != "1" for cell in row):
        return False
    if timed and not is_number(row[x]):
        return standard_unit(row[x]) in DURATIONS or not _time_columns([*map(Header.read, row)], {})
    return standard_unit(row[x]) in LENGTHS or bool(re.fullmatch(r"[\[(].*[\])]", row[x].strip()))


def _is_numbered(rows: Sequence[list[str]], width: int) -> bool:
    """Whether the rows start with a count that has no header, as R and pandas print them."""
    if len(rows) < 3 or any(len(row) != width + 1 or not row[-1].strip() for row in rows):
        return False
    counts = [row[0].strip() for row in rows]
    return any(counts == [str(n + start) for n in range(len(rows))] for start in (0, 1))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(split([line.strip("\r\n\ufeff")], delimiter), [])
    except csv.Error:
        return []


def _join_units(cells: list[str]) -> list[str]:
    """Give back to each name the unit or the parameters that a space has cut off."""
    joined: list[str] = []
    for cell in cells:
        if joined and (cell.startswith(("[", "(", "@")) or ("=" in cell and " @" in joined[-1])):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined
