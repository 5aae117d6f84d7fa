"""What tables of readings, wells and fields share: positions, units, and rows by experiment."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import SupportsIndex

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.files.inputs import Inputs
from matrixid.files.tables.headers import AXES, LENGTHS, REFERENCES, candidates, ignored_note, named
from matrixid.files.tables.numbers import is_number
from matrixid.files.tables.table import Columns, Table
from matrixid.problem.expressions import Expression, parse


@dataclass(frozen=True, eq=False)
class Placed:
    """A table's rows, with positions unless `dim` is 0. `roles` gives each role's column."""

    table: Table
    roles: Mapping[str, int]
    columns: Columns
    dim: int

    @classmethod
    def read(
        cls,
        table: Table,
        roles: Mapping[str, int],
        more: Collection[int],
        dim: int,
        inputs: Inputs,
        words: Collection[str] = (),
        *,
        quietly: bool = False,
        text: Collection[int] = (),
        mixed: Mapping[int, Callable[[str], bool]] | None = None,
    ) -> "Placed":
        """Read the roles' columns and `more`, and take note of the rest unless `quietly`.

        `words` mean "no value". `text` is kept as it stands, and so are the cells that pass their
        column's test in `mixed`.
        """
        origin, headers, mixed = table.origin, table.headers, mixed or {}
        if dim == 3 and "z" not in roles:
            raise InputError(f"{origin} has no column z, but the mesh is 3D. Add it.")
        for role in (*AXES, *REFERENCES, "radius"):
            if role in roles and (header := headers[roles[role]]).unit in LENGTHS:
                inputs.meet_length(header.unit, f"{header.text!r} in {origin}")
        dated = [k for role, k in roles.items() if role in ("t", "date") and table.is_dated(k)]
        texts = dict.fromkeys([*dated, *text, *(k for r, k in roles.items() if r == "sensor")])
        used, label = {*roles.values(), *more}, roles.get("experiment")
        numeric = sorted(used - {*texts, label})
        columns = table.read(numeric, label, inputs.notes, {**texts, **mixed}, words)
        ignored = [each for k, each in enumerate(headers) if k not in used and each.text]
        if ignored and not quietly:
            absent = {"experiment", "sigma", "baseline", "xref", "yref"} - {
                role.replace("_", "") for role in roles
            }
            inputs.notes.append(ignored_note(ignored, absent, origin))
        placed = cls(table, roles, _without_blanks(columns), dim)
        placed._check()
        return placed

    def take(self, rows: NDArray | slice) -> "Placed":
        return replace(self, columns=self.columns.take(rows))

    def place(self, row: SupportsIndex) -> str:
        return f"{self.table.origin}, line {self.columns.lines[row]}"

    def __getitem__(self, role: str) -> NDArray:
        return self.columns.numbers[self.roles[role]]

    def points(self, rows: NDArray | slice = slice(None), axes: Sequence[str] = AXES) -> NDArray:
        return np.column_stack([self[axis][rows] for axis in axes[: self.dim]])

    def sensors(self) -> NDArray:
        """For each row, a number that it shares with the same sensor's in the same experiment."""
        keys = [self[axis] for axis in (*AXES[: self.dim], *REFERENCES) if axis in self.roles]
        if "sensor" in self.roles:
            keys.append(np.fromiter(map(hash, self.columns.texts[self.roles["sensor"]]), float))
        codes = self.columns.codes if self.columns.names else np.zeros(len(self.columns.lines))
        return row_keys(codes.astype(float), *keys)

    def by_experiment(self) -> Iterator[tuple[str, NDArray | slice]]:
        """Each experiment's name and rows. Without names, all rows come under ""."""
        names, codes = self.columns.names, self.columns.codes
        if len(names) < 2:
            yield names[0] if names else "", slice(None)
            return
        order = np.argsort(codes, kind="stable")
        ends = np.cumsum(np.bincount(codes, minlength=len(names)))
        for name, rows in zip(names, np.split(order, ends[:-1]), strict=True):
            if len(rows):
                yield name, rows

    def refuse(self, bad: NDArray, k: int, complaint: str) -> None:
        """Raise for the first bad row, if any. {} in the complaint stands for the cell's value."""
        if bad.any():
            row = bad.argmax()
            value = self.columns.numbers[k][row] if k in self.columns.numbers else ""
            raise InputError(
                f"{self.place(row)}: {self.table.headers[k].text!r} {complaint.format(value)}"
            )

    def _check(self) -> None:
        names = self.columns.names
        if not len(self.columns.lines):
            raise InputError(f"{self.table.origin} has no numbers under its header. Add them.")
        for k, values in self.columns.numbers.items():
            self.refuse(np.isinf(values), k, "is {}. Give a finite number, or empty the cell.")
        for axis in AXES[: self.dim]:
            self.refuse(
                np.isnan(self[axis]), self.roles[axis], "has no value. Give every position."
            )
        if "" in names and len(names) > 1:
            unnamed = self.columns.codes == names.index("")
            self.refuse(unnamed, self.roles["experiment"], "is empty. Name it in every row.")
        if self.dim == 2 and "z" in self.roles:
            z, size = self["z"], max(np.ptp(self["x"]), np.ptp(self["y"]))
            self.refuse(
                abs(z - z[np.isfinite(z).argmax()]) > 1e-5 * size,
                self.roles["z"],
                "varies, but the mesh is 2D. Give a 3D mesh, or ignore the column with "
                'columns = {{ z = "" }} under [data].',
            )


def _without_blanks(columns: Columns) -> Columns:
    """Drop rows that hold only what nobody asked for, such as a remark or an index."""
    kept = np.zeros(len(columns.lines), dtype=bool)
    for values in columns.numbers.values():
        kept |= ~np.isnan(values)
    return columns if kept.all() or not columns.numbers else columns.take(kept)


def row_keys(*columns: NDArray) -> NDArray:
    """A hash for each row of floats or hashes, which sorts far faster than the rows do."""
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        keys ^= column if column.dtype == np.uint64 else (column + 0.0).view(np.uint64)
        for _ in range(2):
            keys ^= keys >> np.uint64(32)
            keys *= np.uint64(0x9E3779B97F4A7C15)
    return keys


def no_column(table: Table, role: str, rest: Sequence[int], more: str = "") -> InputError:
    texts = [table.headers[k].text for k in rest]
    remedy = f'Rename one, or map it with columns = {{ {role} = "…" }} under [data]. '
    return InputError(
        f"{table.origin}, line {table.layout.line}: there is no column {role}{more}. "
        + (remedy + suggest(role, texts) if texts else "Add it.")
    )


def column_expression(
    table: Table, roles: Mapping[str, int], column: str | None
) -> tuple[Expression, dict[str, int]]:
    """What to compute from a table's columns, and the column of each of its variables."""
    headers = table.headers
    rest = [k for k, each in enumerate(headers) if each.text and k not in roles.values()]
    if column is None:
        numeric = [k for k in rest if is_number(table.layout.sample(k))]
        ways = (rest, numeric, candidates(headers, "u", {}))
        found = next((way for way in ways if len(way) == 1), [])
        if len(found) != 1:
            texts = [headers[k].text for k in rest]
            raise InputError(
                f'Say which column of {table.origin} to use, with column = "…". '
                + suggest("", texts)
            )
        column = headers[found[0]].text
    if len(found := named(headers, column)) == 1:
        return Expression.variable(column), {column: found[0]}
    names = {text: named(headers, text) for h in headers[:200] for text in (h.name, h.text) if text}
    places = {text: ks[0] for text, ks in names.items() if len(ks) == 1} | dict(roles)
    expression = parse(column, places)
    return expression, {name: places[name] for name in expression.names}
