"""A table of places or of times: its header first, then the columns that are asked for."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.tables import workbooks
from matrixid.files.tables.headers import Header, candidates, listed, tidy
from matrixid.files.tables.layout import MAX_PREAMBLE, Layout, no_header, sheet_layout, text_layout
from matrixid.files.tables.limits import ROW_BYTES, check_rows, estimate_lines
from matrixid.files.tables.numbers import Numbers, declared_marks, is_number
from matrixid.files.tables.rows import Block, Rows, is_comment, read_line
from matrixid.files.tables.writing import unescape
from matrixid.files.text import find_encoding

MAX_NAMES = 10_000


@dataclass(frozen=True, eq=False)
class Columns:
    """Numbers and texts by column index, and each row's line and its index into `names`."""

    numbers: dict[int, NDArray]
    lines: NDArray
    names: list[str]
    codes: NDArray
    texts: dict[int, NDArray]

    def take(self, rows: NDArray | slice) -> "Columns":
        numbers, texts = ({k: a[rows] for k, a in d.items()} for d in (self.numbers, self.texts))
        codes = self.codes[rows] if self.names else self.codes
        return Columns(numbers, self.lines[rows], self.names, codes, texts)


@dataclass(frozen=True, eq=False)
class Table:
    """`marks` are the numbers that its title declares to mean "no value"."""

    origin: str
    layout: Layout
    blocks: Callable[[Rows], Iterator[Block]]
    marks: Sequence[float] = ()

    @property
    def headers(self) -> list[Header]:
        return self.layout.headers

    def is_dated(self, column: int) -> bool:
        """Whether a column of times starts with something other than a number."""
        cell = self.layout.sample(column)
        return bool(cell) and not is_number(cell)

    def is_clock(self, column: int) -> bool:
        """Whether the column has clock times without dates."""
        return bool(re.match(r"\d+:", self.layout.sample(column)))

    def read(
        self,
        numeric: Collection[int],
        label: int | None,
        notes: list[str],
        text: Mapping[int, Callable[[str], bool] | None],
        words: Collection[str],
    ) -> Columns:
        """Read these columns as numbers, the column `label` as names, and `text` as it stands.

        In a column of both numbers and text, the test in `text` says which cells are text.
        """
        layout, numbers = self.layout, Numbers(self.origin, words)
        if layout.stray:
            raise InputError(
                f"{self.origin}, line {layout.stray} looks like a row, but stands above the "
                "header. Move it down, or start it with # to skip it."
            )
        width, needed = len(self.headers), max([*numeric, label or 0]) + 1
        rows = Rows(self.origin, width, layout.delimiter, layout.cells, label == 0, needed)
        parts: dict[int, list[NDArray]] = {k: [] for k in numeric}
        texts: dict[int, list[str]] = {k: [] for k in text}
        lines, codes, count = [], [np.empty(0, np.int16)], 0
        names: dict[str, int] = {}
        for block_lines, cells in self.blocks(rows):
            count += len(block_lines)
            # What has been read no longer counts as free.
            check_rows(count, self.origin, max(ROW_BYTES / 2, 40 * len(parts)) + 300 * len(texts))
            lines.append(block_lines.astype(np.int32))
            rest = list(cells)
            for k, test in text.items():
                if test is None:
                    texts[k] += cells[k]
                else:
                    texts[k] += [cell.strip() if test(cell) else "" for cell in cells[k]]
                    rest[k] = ["" if test(cell) else cell for cell in cells[k]]
            for k, part in parts.items():
                part.append(numbers.convert(rest[k], block_lines, self.headers[k].text))
            if label is not None:
                codes.append(self._codes(cells[label], names))
        if not count:
            raise InputError(f"{self.origin} has no rows under its header. Add them.")
        numbers.check_marks(layout.delimiter)
        notes += rows.notes()
        joined = {k: np.concatenate(parts.pop(k)) for k in list(parts)}
        written = {k: np.array(column, dtype=object) for k, column in texts.items()}
        return Columns(joined, np.concatenate(lines), list(names), np.concatenate(codes), written)

    def _codes(self, cells: Collection[str], names: dict[str, int]) -> NDArray:
        known = {
            cell: names.setdefault(tidy(unescape(cell.strip())), len(names))
            for cell in dict.fromkeys(cells)
        }
        if len(names) > MAX_NAMES:
            raise InputError(
                f"{self.origin} names over {MAX_NAMES:,} experiments. Check its experiment column."
            )
        return np.fromiter(map(known.__getitem__, cells), np.int16, len(cells))


def open_table(
    path: Path,
    notes: list[str],
    *,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    role: str = "u",
    names: Collection[str] = (),
    timed: bool = False,
) -> Table:
    """Find the header. `role` tells a workbook's sheets apart, and `names` the code pages.

    The header names x and y or, if `timed`, the time.
    """
    columns = columns or {}
    if workbooks.is_workbook(path):
        return _open_workbook(path, sheet, columns, role, timed, notes)
    check_rows(estimate_lines(path), path.name)
    encoding = find_encoding(path, notes, [*names, *columns.values()])
    start = first_lines(path, encoding)
    # Most headers come early, and trying every delimiter on many lines takes time.
    layout = text_layout(start[:30], columns, timed)
    if layout is None or layout.line > 10 or is_comment(start[layout.line - 1]):
        layout = text_layout(start, columns, timed)
    if layout is None:
        raise no_header(path.name, start, timed)
    skipped, marks = layout.line, declared_marks(start[: layout.line])
    return Table(path.name, layout, lambda rows: _text_blocks(path, encoding, skipped, rows), marks)


def first_lines(path: Path, encoding: str) -> list[str]:
    lines, size = [], 0
    with path.open(encoding=encoding) as stream:
        for line in islice(iter(lambda: read_line(stream, path.name), ""), MAX_PREAMBLE + 20):
            lines.append(line)
            if (size := size + len(line)) > 1 << 18 and len(lines) > 3:
                break
    return lines


def _text_blocks(path: Path, encoding: str, skipped: int, rows: Rows) -> Iterator[Block]:
    with path.open(encoding=encoding) as stream:
        for _ in range(skipped):
            stream.readline()
        yield from rows.from_text(stream, skipped)


def _sheet_blocks(cells: list[list[str]], skipped: int, rows: Rows) -> Iterator[Block]:
    kept = []
    for line, row in enumerate(cells[skipped:], start=skipped + 1):
        if row and is_comment(row[0]):
            rows.comment(line, row)
        else:
            kept.append((line, row))
    return rows.from_cells(kept)


def _open_workbook(
    path: Path,
    sheet: str | None,
    columns: Mapping[str, str],
    role: str,
    timed: bool,
    notes: list[str],
) -> Table:
    sheets = workbooks.read_sheets(path, sheet, notes)
    found = {
        name: layout
        for name, cells in sheets.items()
        if (layout := sheet_layout(cells[: MAX_PREAMBLE + 20], columns, timed))
    }
    if not found:
        first = next(filter(None, sheets.values()), [])
        raise no_header(path.name, [" ".join(row) for row in first[:MAX_PREAMBLE]], timed)
    found = {name: each for name, each in found.items() if _suits(each, role, columns)} or found
    (name, layout), *others = found.items()
    if others:
        raise InputError(
            f"{path.name} has tables on the sheets {name!r} and {others[0][0]!r}. "
            f"Name one, as in {f'{path.name}#{name}'!r}."
        )
    if unread := [other for other, cells in sheets.items() if cells and other != name]:
        notes.append(f"{path.name}: the sheet {name!r} was read, and not {listed(unread)}.")
    origin = f"{path.name}, sheet {name!r}" if len(sheets) > 1 else path.name
    return Table(origin, layout, lambda rows: _sheet_blocks(sheets[name], layout.line, rows))


def _suits(layout: Layout, role: str, columns: Mapping[str, str]) -> bool:
    """Whether a sheet may hold the readings, the wells or the sensors, as `role` asks."""
    has = {each for each in ("u", "rate", "sensor") if candidates(layout.headers, each, columns)}
    if role == "sensor":
        return has == {"sensor"}
    return "rate" in has if role == "rate" else role != "u" or "u" in has or "rate" not in has
