"""A camera's frame: a bare matrix of numbers, with the top row first."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.tables import workbooks
from matrixid.files.tables.limits import check_rows
from matrixid.files.tables.numbers import Numbers, to_number
from matrixid.files.tables.rows import DELIMITERS, Block, Rows, is_comment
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
    rows, blocks = _open(path, sheet, notes)
    numbers, parts, lines, count = Numbers(path.name), [], [], 0
    for block_lines, columns in blocks:
        count += len(block_lines) * rows.width
        check_rows(count, path.name, what="pixels")
        converted = (numbers.convert(c, block_lines, str(k)) for k, c in enumerate(columns, 1))
        parts.append(np.column_stack(list(converted)))
        lines.append(block_lines)
    numbers.check_marks(rows.delimiter)
    if lost := rows.short + rows.skipped:
        raise InputError(f"{path.name}, line {min(lost)}: pixels are lacking. Give whole rows.")
    if not parts:
        raise _no_grid(path)
    return _unlabelled(np.concatenate(parts), np.concatenate(lines), path)


def _open(path: Path, sheet: str | None, notes: list[str]) -> tuple[Rows, Iterator[Block]]:
    if workbooks.is_workbook(path):
        cells, *others = [each for each in workbooks.read_sheets(path, sheet).values() if each] or [
            []
        ]
        if others:
            raise InputError(f"{path.name} has several sheets. Name one: '{path.name}#Sheet'.")
        first = next((k for k, row in enumerate(cells) if _is_row(row)), None)
        if first is None:
            raise _no_grid(path)
        margin = min(next(k for k, c in enumerate(row) if c) for row in cells[first:] if any(row))
        cells = [row[margin:] for row in cells]
        rows = Rows(path.name, len(cells[first]), "")
        return rows, sheet_blocks(cells, first, rows)
    encoding = find_encoding(path, notes)
    for k, line in enumerate(first_lines(path, encoding)):
        # Blanks come before commas, which may be decimal marks.
        for delimiter in sorted(
            DELIMITERS, key=lambda each: each == ("," if ", " not in line else " ")
        ):
            row = line.split() if delimiter == " " else line.rstrip("\n").split(delimiter)
            if not is_comment(line) and _is_row([cell.strip('" ') for cell in row]):
                rows = Rows(path.name, len(row), delimiter)
                return rows, text_blocks(path, encoding, k, rows)
    raise _no_grid(path)


def _is_row(cells: Sequence[str]) -> bool:
    try:
        return len([to_number(cell) for cell in cells]) > 1 and any(cells)
    except ValueError:
        return False


def _no_grid(path: Path) -> InputError:
    return InputError(
        f"{path.name} has neither a header with x and y nor a bare grid of numbers. Give one."
    )


def _unlabelled(matrix: NDArray, lines: NDArray, path: Path) -> tuple[NDArray, NDArray]:
    """The pixels without the row and column numbers that pandas and cameras add."""
    if np.isnan(matrix[:, -1]).all():  # each row ends with a delimiter
        matrix = matrix[:, :-1]
    if min(matrix.shape) < 4:
        return matrix, lines
    if np.isnan(matrix[0, 0]) and _counts(matrix[0, 1:]) and _counts(matrix[1:, 0]):
        return matrix[1:, 1:], lines[1:]
    for name, array in (("row", matrix), ("column", matrix.T)):
        if _counts(array[0, 1:]) and not (np.diff(array[1, 1:]) == 1).all():
            raise InputError(f"{path.name}: the first {name} only counts the pixels. Remove it.")
    return matrix, lines


def _counts(values: NDArray) -> bool:
    return values[0] in (0, 1, 2) and bool((np.diff(values) == 1).all())
