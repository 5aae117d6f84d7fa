"""Bare matrices of numbers in text or on a sheet: one frame, or several below each other."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError
from matrixid.files.tables import workbooks
from matrixid.files.tables.limits import check_rows
from matrixid.files.tables.numbers import Numbers, is_number, to_number
from matrixid.files.tables.rows import is_comment, read_line, split
from matrixid.files.tables.table import first_lines
from matrixid.files.text import find_encoding

#: Some cameras put this in a column of its own, beside each frame's first row.
_LABEL = re.compile(r"frame ?#?\d+", re.IGNORECASE)
#: Memory for a pixel while a file's frames are put together.
_PIXEL_BYTES = 24


@dataclass(frozen=True, eq=False)
class Grids:
    """A file's frames, the line of each of their rows, and the text above them."""

    frames: list[NDArray]
    lines: list[NDArray]
    title: list[str]


def read_grids(path: Path, sheet: str | None, words: Collection[str], notes: list[str]) -> Grids:
    """`words` are texts that mean "no value"."""
    if workbooks.is_workbook(path):
        sheets = [cells for cells in workbooks.read_sheets(path, sheet, notes).values() if cells]
        if len(sheets) > 1:
            raise InputError(f"{path.name} has several sheets. Name one: '{path.name}#Sheet'.")
        cells = next(iter(sheets), [])
        first = _first_row([[row] for row in cells], words, path)[0]
        margin = next(k for k in range(len(cells[first])) if any(r[k] for r in cells[first:]))
        title, rows = [" ".join(row) for row in cells[:first]], [r[margin:] for r in cells[first:]]
        return _grids(title, rows, "", words, path, notes)
    encoding = find_encoding(path, notes)
    start = first_lines(path, encoding)
    # A comma may be a decimal mark, so it is tried last, unless a blank follows it.
    delimiters = ["\t;|" + (", " if ", " in line else " ,") for line in start]
    splits = ([_split(line, d) for d in ds] for line, ds in zip(start, delimiters, strict=True))
    first, way = _first_row(splits, words, path)
    delimiter = delimiters[first][way]
    pixels = path.stat().st_size / len(start[first]) * len(_split(start[first], delimiter))
    check_rows(pixels / 2, path.name, _PIXEL_BYTES, "pixels")
    with path.open(encoding=encoding) as stream:
        lines = islice(iter(lambda: read_line(stream, path.name), ""), first, None)
        each = (_split(line, delimiter) for line in lines)
        return _grids(start[:first], each, delimiter, words, path, notes)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(split([line.strip("\r\n\x1a\ufeff")], delimiter), [])
    except csv.Error:
        return [line]


def _first_row(
    splits: Iterable[list[list[str]]], words: Collection[str], path: Path
) -> tuple[int, int]:
    """The first line of pixels, and which of the ways to split it gives them."""
    found, above = [], []
    for k, ways in enumerate(splits):
        way = next((j for j, row in enumerate(ways) if _is_row(row, words)), None)
        if way is not None:
            found.append((k, way, [cell.strip() for cell in ways[way] if cell.strip()]))
            if len(found) == 2:
                break
        elif not found:
            above.append(ways)
    if not found:
        raise InputError(
            f"{path.name} has neither a header with x and y nor a bare grid of numbers. Give one."
        )
    size, pixels = found[0][2], found[-1][2]
    is_size = len(size) == 2 < len(pixels) and str(len(pixels)) in size and "".join(size).isdigit()
    first, way, cells = found[is_size]
    for line, ways in enumerate(above, start=1):
        row = ways[way]
        if row and not is_comment(row[0]) and sum(map(is_number, row)) > max(len(cells) / 2, 1):
            raise InputError(
                f"{path.name}, line {line} mixes pixels with text. Leave only the numbers, or give "
                'a mark for no value as missing = "…" under [data]. Start a title with #.'
            )
    return first, way


def _is_row(cells: Sequence[str], words: Collection[str]) -> bool:
    cells = cells[1:] if cells and _LABEL.fullmatch(cells[0].strip()) else cells
    try:
        numbers = [cell.strip().casefold() in words or to_number(cell) for cell in cells]
    except ValueError:
        return False
    return len(numbers) > 1 and bool("".join(cells).strip())


def _grids(
    title: list[str],
    rows: Iterable[list[str]],
    delimiter: str,
    words: Collection[str],
    path: Path,
    notes: list[str],
) -> Grids:
    """A lost row or column would shift all the others, so none is passed over."""
    numbers, count = Numbers(path.name, words), 0
    parts: list[list[tuple[NDArray, NDArray, int]]] = []
    breaks: list[tuple[int, bool]] = []
    for line, cells, since in _pixel_rows(rows, len(title) + 1, path):
        if since or not parts:
            parts.append([])
            breaks += since
        check_rows(count := count + len(cells), path.name, _PIXEL_BYTES, "pixels")
        values = numbers.convert(cells, np.full(len(cells), line), "of pixels")
        empty = np.isnan(values)
        empty[empty] = [not cells[k].strip() for k in np.flatnonzero(empty)]
        parts[-1].append((values, empty, line))
    numbers.check_marks(delimiter)
    if len(heights := set(map(len, parts))) > 1 or heights == {1}:
        for line, is_blank in breaks:
            if not is_blank:
                raise _lacking(path, line)
        if len(heights) > 1:
            notes.append(
                Caution(
                    f"{path.name}, line {breaks[0][0]} is empty, and the rows around it were taken "
                    "as one frame. Write NaN for a lost row, or give frames of one size."
                )
            )
        parts = [list(chain(*parts))]
    frames, lines = zip(*(_frame(part, path) for part in parts), strict=True)
    size = re.fullmatch(r"\W*(\d+)\W+(\d+)\W*", title[-1]) if title else None
    if (
        size
        and not is_comment(title[-1])
        and sorted(map(int, size.groups())) != sorted(frames[0].shape)
    ):
        raise InputError(
            f"{path.name}, line {len(title)} gives the size {size[1]}×{size[2]}, but "
            f"{len(frames[0])} rows of {frames[0].shape[1]} pixels follow. Export the frame again."
        )
    return Grids(list(frames), list(lines), title)


def _pixel_rows(
    rows: Iterable[list[str]], first: int, path: Path
) -> Iterator[tuple[int, list[str], list[tuple[int, bool]]]]:
    """Each row with its line, and the lines since the last row with whether they were blank."""
    since: list[tuple[int, bool]] = []
    width = labelled = hollow = 0
    for line, cells in enumerate(rows, start=first):
        label = bool(cells) and bool(_LABEL.fullmatch(cells[0].strip()))
        if not width:
            labelled, width = int(label), len(cells)
        text = "".join(cells).strip()
        counted = 2 if len(cells) == width and is_number(cells[-1]) else sum(map(is_number, cells))
        if is_comment(text) and len(cells) == width and counted > 1:
            raise _lacking(path, line)
        is_title = counted < 2 and text[:1].isalpha() and not _is_full(cells, width)
        if not text or is_comment(text) or is_title or (label and not labelled):
            hollow = hollow or line * (not text and len(cells) > 1)
            since.append((line, len(cells) < 2 and (not text or is_comment(text))))
            continue
        if len(cells) < width or "".join(cells[width:]).strip():
            raise _lacking(path, line)
        if labelled and not label and cells[0].strip():
            raise _lacking(path, line)
        yield line, cells[labelled:width], since + [(line, False)] * (label and line > first)
        since, hollow = [], 0
    if hollow:
        raise _lacking(path, hollow)


def _is_full(cells: list[str], width: int) -> bool:
    return len(cells) == width and sum(bool(cell.strip()) for cell in cells) > width / 2


def _frame(rows: list[tuple[NDArray, NDArray, int]], path: Path) -> tuple[NDArray, NDArray]:
    matrix, empty, lines = map(np.array, zip(*rows, strict=True))
    if empty[:, -1].all():  # each row ends with a delimiter
        matrix, empty = matrix[:, :-1], empty[:, :-1]
    if _is_labelled(matrix, path):
        matrix, empty, lines = matrix[1:, 1:], empty[1:, 1:], lines[1:]
    empty[1:-1, 1:-1] = False  # at the rim, empty cells hide where the frame ends
    if empty.any():
        raise _lacking(path, lines[empty.any(axis=1).argmax()])
    return matrix, lines


def _lacking(path: Path, line: int) -> InputError:
    return InputError(
        f"{path.name}, line {line}: pixels are lacking. Give whole rows, with NaN for no reading."
    )


def _is_labelled(matrix: NDArray, path: Path) -> bool:
    """Whether the first row and column only number the others, as pandas writes them."""
    if min(matrix.shape) < 4:
        return False
    if np.isnan(matrix[0, 0]) and _counts(matrix[0, 1:]) and _counts(matrix[1:, 0]):
        return True
    for name, array in (("row", matrix), ("column", matrix.T)):
        if _counts(array[0, 1:]) and not (np.diff(array[1, 1:]) == 1).all():
            raise InputError(f"{path.name}: the first {name} only counts the pixels. Remove it.")
    return False


def _counts(values: NDArray) -> bool:
    return values[0] in (0, 1, 2) and bool((np.diff(values) == 1).all())
