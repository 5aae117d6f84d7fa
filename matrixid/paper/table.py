"""Rows of figures that print, display in a notebook and save as CSV."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from matrixid.files.tables.writing import write_table

Row = dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """`table["level"]` is a column. `shown` gives the headings of the columns that print."""

    title: str
    rows: Sequence[Row]
    shown: Mapping[str, str]

    def __getitem__(self, column: str) -> list[Any]:
        return [row[column] for row in self.rows]

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in cells]
        return "\n".join([self.title, *lines])

    def _repr_html_(self) -> str:
        rows = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th", *["td"] * len(self.rows)], self._cells(), strict=True)
        )
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{escape(self.title)}</caption>{body}</table>"

    def _cells(self) -> list[list[str]]:
        rows = [[_text(name, row[name]) for name in self.shown] for row in self.rows]
        return [list(self.shown.values()), *rows]


def write_tables(path: Path, tables: Iterable[Table]) -> None:
    """All columns of the tables, end to end."""
    rows = [row for table in tables for row in table.rows]
    names = dict.fromkeys(name for row in rows for name in row)
    write_table(path, {name: [row.get(name) for row in rows] for name in names})


def _text(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if value != value:
        return "–"
    if "order" in name:
        return f"{value:.2f}"
    return f"{value:#.4g}" if 0.01 <= abs(value) < 1000 else f"{value:.3e}"
