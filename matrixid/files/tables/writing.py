"""Write CSV that keeps every digit, and whose text stays text in a spreadsheet."""

import re
from collections.abc import Mapping
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

_BLOCK = 50_000
# A spreadsheet set to semicolons or tabs starts a new cell after each, in spite of quotes.
_START = r"(?:^|(?<=[;\t\r\n]))"
# What a spreadsheet runs as a formula, or our reader takes for a comment.
_FORMULA = r"""(?=['" ]*(?:[=+\-@＝＋－＠#%\t\r]|//))"""
_ACTIVE, _ESCAPED = re.compile(_START + _FORMULA), re.compile(f"{_START}'{_FORMULA}")


def escape(text: str) -> str:
    """Put an apostrophe, the spreadsheets' mark of text, before what could be a formula."""
    return _ACTIVE.sub("'", text)


def unescape(text: str) -> str:
    return _ESCAPED.sub("", text)


def write_table(path: Path | str, columns: Mapping[str, Any]) -> None:
    """Write equally long columns of numbers, truth values or text. NaN and None stay empty."""
    arrays = [np.asarray(column) for column in columns.values()]
    headers = [_cell(header) for header in columns]
    with Path(path).open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(headers) + "\n")
        for start in range(0, max(map(len, arrays), default=0), _BLOCK):
            block = (array[start : start + _BLOCK] for array in arrays)
            cells: list[list[str]] = []
            for floating, group in groupby(block, lambda array: array.dtype.kind == "f"):
                run = list(group)
                cells += [_floats(run)] if floating else map(_cells, run)
            stream.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _floats(arrays: list[NDArray]) -> list[str]:
    """Adjacent columns as one string a row. orjson finds the shortest exact digits fastest."""
    matrix = np.ascontiguousarray(np.column_stack(arrays), dtype=float)
    if np.isinf(matrix).any():  # JSON has no infinity
        return [",".join(map(_cell, row)) for row in matrix.tolist()]
    text = orjson.dumps(matrix, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return text.replace("null", "")[2:-2].split("],[")


def _cells(array: NDArray) -> list[str]:
    return list(map(lru_cache(None, typed=True)(_cell), array.tolist()))


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None or value != value else str(value).lower()
    text = escape(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text
