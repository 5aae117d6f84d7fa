"""A camera's frame: a bare matrix of numbers, with the top row first."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.tables import workbooks
from matrixid.files.tables.limits import check_rows
from matrixid.files.tables.numbers import Numbers, is_number, to_number
from matrixid.files.tables.rows import Block, Rows, is_comment
from matrixid.files.tables.table import first_lines, sheet_blocks, text_blocks
from matrixid.files.text import find_encoding
from matrixid.problem import Readings


def read_pixels(
    path: Path, sheet: str | None, extent: Sequence[Sequence[float]], notes: list[str]
) -> Readings:
    """Readings at the pixels' centres. `extent` is the frame's bottom left and top right corner."""
    if path.suffix.lower() == ".npy":
        matrix, lines = _array(path), None
    else:
        matrix, lines = _matrix(path, sheet, notes)
    if min(matrix.shape) < 2 or np.isinf(matrix).any():
        raise InputError(f"{path.name} is no grid of finite numbers. Give at least 2×2 pixels.")
    (left, bottom), (right, top) = extent
    height, width = matrix.shape
    x = left + (right - left) * (np.arange(width) + 0.5) / width
    y = top + (bottom - top) * (np.arange(height) + 0.5) / height
    notes.append(
        f"{path.name} is a grid of {width}×{height} pixels, its first row at y = {y[0]:g}."
    )
    points = np.column_stack([np.tile(x, height), np.repeat(y, width)])
    lines = None if lines is None else np.repeat(lines, width)
    return Readings(points, matrix.ravel(), origin=path.name, lines=lines)


def _array(path: Path) -> NDArray:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except Exception:  # NumPy's header parser lets many kinds through
        array = None
    if array is None or array.ndim != 2 or array.dtype.kind not in "fiu":
        raise InputError(f"{path.name} holds no matrix of numbers. Save one frame with numpy.save.")
    check_rows(array.size, path.name, what="pixels")
    return np.array(array, dtype=float)


def _matrix(path: Path, sheet: str | None, notes: list[str]) -> tuple[NDArray, NDArray]:
    """The pixels and each row's line. A lost row or column would shift all the others."""
    rows, blocks = _open_sheet(path, sheet) if workbooks.is_workbook(path) else _open(path, notes)
    numbers, parts, count = Numbers(path.name), [], 0
    for block_lines, columns in blocks:
        count += len(block_lines) * rows.width
        check_rows(count, path.name, what="pixels")
        values = [numbers.convert(c, block_lines, str(k)) for k, c in enumerate(columns, 1)]
        blanks = [[not cell.strip() for cell in column] for column in columns]
        parts.append((np.transpose(values), np.transpose(blanks), block_lines))
    numbers.check_marks(rows.delimiter)
    if not parts:
        raise _no_grid(path)
    matrix, empty, lines = map(np.concatenate, zip(*parts, strict=True))
    if lost := rows.short + rows.skipped + rows.blank:
        raise _lacking(path, min(lost))
    if empty[:, -1].all():  # each row ends with a delimiter
        matrix, empty = matrix[:, :-1], empty[:, :-1]
    if _is_labelled(matrix, path):
        matrix, empty, lines = matrix[1:, 1:], empty[1:, 1:], lines[1:]
    empty[1:-1, 1:-1] = False  # at the rim, empty cells hide where the frame ends
    if empty.any():
        raise _lacking(path, lines[empty.any(axis=1).argmax()])
    return matrix, lines


def _open(path: Path, notes: list[str]) -> tuple[Rows, Iterator[Block]]:
    encoding = find_encoding(path, notes)
    start = first_lines(path, encoding)
    for k, line in enumerate(start):
        # A comma may be a decimal mark, so it is tried last, unless a blank follows it.
        for delimiter in "\t;|" + (", " if ", " in line else " ,"):
            row = _split(line, delimiter)
            if not is_comment(line) and _is_row(row):
                _check_title([_split(each, delimiter) for each in start[:k]], len(row), path)
                rows = Rows(path.name, len(row), delimiter)
                return rows, text_blocks(path, encoding, k, rows)
    raise _no_grid(path)


def _open_sheet(path: Path, sheet: str | None) -> tuple[Rows, Iterator[Block]]:
    sheets = [cells for cells in workbooks.read_sheets(path, sheet).values() if cells]
    if len(sheets) > 1:
        raise InputError(f"{path.name} has several sheets. Name one: '{path.name}#Sheet'.")
    for cells in sheets:
        for first, row in enumerate(cells):
            if _is_row(row):
                _check_title(cells[:first], len(row), path)
                margin = next(k for k in range(len(row)) if any(r[k] for r in cells[first:]))
                rows = Rows(path.name, len(row) - margin, "")
                return rows, sheet_blocks([each[margin:] for each in cells], first, rows)
    raise _no_grid(path)


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip('" \n') for cell in line.split(None if delimiter == " " else delimiter)]


def _check_title(rows: Sequence[Sequence[str]], width: int, path: Path) -> None:
    for line, row in enumerate(rows, start=1):
        if row and not is_comment(row[0]) and sum(map(is_number, row)) > max(width / 2, 1):
            raise InputError(
                f"{path.name}, line {line} mixes pixels with text. Leave only the numbers, or "
                "start the line with # to skip it."
            )


def _lacking(path: Path, line: int) -> InputError:
    return InputError(
        f"{path.name}, line {line}: pixels are lacking. Give whole rows, with NaN for no reading."
    )


def _is_row(cells: Sequence[str]) -> bool:
    try:
        return len([to_number(cell) for cell in cells]) > 1 and any(cells)
    except ValueError:
        return False


def _no_grid(path: Path) -> InputError:
    return InputError(
        f"{path.name} has neither a header with x and y nor a bare grid of numbers. Give one."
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
