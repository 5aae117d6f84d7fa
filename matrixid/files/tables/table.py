"""A table with columns x and y: its header first, then the columns that are asked for."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.tables import workbooks
from matrixid.files.tables.headers import Header, candidates, tidy
from matrixid.files.tables.layout import MAX_PREAMBLE, Layout, no_header, sheet_layout, text_layout
from matrixid.files.tables.limits import ROW_BYTES, check_rows, estimate_lines
from matrixid.files.tables.numbers import Numbers
from matrixid.files.tables.rows import Block, Rows, is_comment, read_line
from matrixid.files.tables.writing import unescape
from matrixid.files.text import find_encoding

MAX_NAMES = 10_000


@dataclass(frozen=True, eq=False)
class Columns:
    """Numbers by column index, and for each row its line and its index into `names`."""

    numbers: dict[int, NDArray]
    lines: NDArray
    names: list[str]
    codes: NDArray


@dataclass(frozen=True, eq=False)
class Table:
    origin: str
    layout: Layout
    blocks: Callable[[Rows], Iterator[Block]]

    @property
    def headers(self) -> list[Header]:
        return self.layout.headers

    def read(self, numeric: Collection[int], label: int | None, notes: list[str]) -> Columns:
        """Read these columns as numbers, and the column `label` as names."""
        layout, numbers = self.layout, Numbers(self.origin)
        if layout.stray:
            raise InputError(
                f"{self.origin}, line {layout.stray} looks like a row, but stands above the "
                "header. Move it down, or start it with # to skip it."
            )
        width, needed = len(self.headers), max([*numeric, label or 0]) + 1
        rows = Rows(self.origin, width, layout.delimiter, layout.cells, label == 0, needed)
        parts: dict[int, list[NDArray]] = {k: [] for k in numeric}
        lines, codes, count = [], [np.empty(0, np.int16)], 0
        names: dict[str, int] = {}
        for block_lines, cells in self.blocks(rows):
            count += len(block_lines)
            # What has been read no longer counts as free.
            check_rows(count, self.origin, max(ROW_BYTES / 2, 40 * len(parts)))
            lines.append(block_lines.astype(np.int32))
            for k, part in parts.items():
                part.append(numbers.convert(cells[k], block_lines, self.headers[k].text))
            if label is not None:
                codes.append(self._codes(cells[label], names))
        if not count:
            raise InputError(f"{self.origin} has no rows under its header. Add them.")
        numbers.check_marks(layout.delimiter)
        notes += rows.notes()
        joined = {k: np.concatenate(parts.pop(k)) for k in list(parts)}
        return Columns(joined, np.concatenate(lines), list(names), np.concatenate(codes))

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
) -> Table:
    """Find the header. `role` tells a workbook's sheets apart, and `names` the code pages."""
    columns = columns or {}
    if workbooks.is_workbook(path):
        return _open_workbook(path, sheet, columns, role)
    check_rows(estimate_lines(path), path.name)
    encoding = find_encoding(path, notes, [*names, *columns.values()])
    start = first_lines(path, encoding)
    # Most headers come early, and trying every delimiter on many lines takes time.
    layout = text_layout(start[:30], columns)
    if layout is None or layout.line > 10 or is_comment(start[layout.line - 1]):
        layout = text_layout(start, columns)
    if layout is None:
        raise no_header(path.name, start)
    skipped = layout.line
    return Table(path.name, layout, lambda rows: text_blocks(path, encoding, skipped, rows))


def first_lines(path: Path, encoding: str) -> list[str]:
    lines, size = [], 0
    with path.open(encoding=encoding) as stream:
        for line in islice(iter(lambda: read_line(stream, path.name), ""), MAX_PREAMBLE + 20):
            lines.append(line)
            if (size := size + len(line)) > 1 << 18 and len(lines) > 3:
                break
    return lines


def text_blocks(path: Path, encoding: str, skipped: int, rows: Rows) -> Iterator[Block]:
    with path.open(encoding=encoding) as stream:
        for _ in range(skipped):
            stream.readline()
        yield from rows.from_text(stream, skipped)


def sheet_blocks(cells: list[list[str]], skipped: int, rows: Rows) -> Iterator[Block]:
    kept = []
    for line, row in enumerate(cells[skipped:], start=skipped + 1):
        if row and is_comment(row[0]):
            rows.comment(line, row)
        else:
            kept.append((line, row))
    return rows.from_cells(kept)


def _open_workbook(path: Path, sheet: str | None, columns: Mapping[str, str], role: str) -> Table:
    sheets = workbooks.read_sheets(path, sheet)
    found = {
        name: layout
        for name, cells in sheets.items()
        if (layout := sheet_layout(cells[: MAX_PREAMBLE + 20], columns))
    }
    if not found:
        first = next(filter(None, sheets.values()), [])
        raise no_header(path.name, [" ".join(row) for row in first[:MAX_PREAMBLE]])
    if role in ("u", "rate"):
        rated = {name for name, each in found.items() if candidates(each.headers, "rate", columns)}
        read = {name for name, each in found.items() if candidates(each.headers, "u", columns)}
        suited = rated if role == "rate" else set(found) - (rated - read)
        found = {name: each for name, each in found.items() if name in suited} or found
    (name, layout), *others = found.items()
    if others:
        raise InputError(
            f"{path.name} has tables on the sheets {name!r} and {others[0][0]!r}. "
            f"Name one, as in {f'{path.name}#{name}'!r}."
        )
    origin = f"{path.name}, sheet {name!r}" if len(sheets) > 1 else path.name
    return Table(origin, layout, lambda rows: sheet_blocks(sheets[name], layout.line, rows))
