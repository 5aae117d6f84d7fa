"""The sheets of an Excel workbook, as rows of text."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any

from matrixid.errors import InputError, suggest
from matrixid.files.tables.headers import listed
from matrixid.files.tables.limits import check_rows

_CELL_BYTES = 150
_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]{0,8})(\d{1,18})""")


def is_workbook(path: Path) -> bool:
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path.name} is an old or encrypted Excel file. Save it as xlsx without a password."
        )
    return start == b"PK\x03\x04"


def read_sheets(path: Path, sheet: str | None, notes: list[str]) -> dict[str, list[list[str]]]:
    """The named sheet, or all visible ones. Row k is the sheet's row k + 1."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _damage_refused(path), path.open("rb") as stream:
        _check_size(path)
        book = CalamineWorkbook.from_filelike(stream)
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in sheets if sheet or each.visible == SheetVisibleEnum.Visible]
        if sheet and sheet not in names:
            raise InputError(f"{path.name} has no sheet {sheet!r}. {suggest(sheet, names)}")
        if hidden := [each.name for each in sheets if each.name not in names]:
            notes.append(f"{path.name}: the hidden sheet(s) {listed(hidden)} were not read.")
        return {
            name: [
                list(map(_text, row))
                for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            ]
            for name in ([sheet] if sheet else names)
        }


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):  # a duration, which str would give in days
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)


def _check_size(path: Path) -> None:
    """A small file can unpack to any size, and one far cell makes the whole sheet that large."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{path.name} is not an xlsx workbook. Save it as xlsx or CSV.")
        check_rows(sum(each.file_size for each in members) / 20, path.name, _CELL_BYTES, "cells")
        cells = 0
        for member in members:
            if member.filename.endswith(".xml"):
                places = _PLACE.findall(archive.read(member))
                columns = map(_column_number, {letters for letters, _ in places})
                rows = (int(digits) for letters, digits in places if letters)
                cells += max(columns, default=0) * max(rows, default=0)
        check_rows(cells, path.name, _CELL_BYTES, "cells up to its last used one")


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**k for k, code in enumerate(reversed(letters.upper())))


@contextmanager
def _damage_refused(path: Path) -> Iterator[None]:
    try:
        yield
    except BaseException as error:  # a panic in the Rust reader is no Exception
        if isinstance(error, InputError | KeyboardInterrupt | SystemExit):
            raise
        raise InputError(
            f"{path.name} is a damaged workbook ({str(error)[:80]!r}). Save it again, or as CSV."
        ) from None
