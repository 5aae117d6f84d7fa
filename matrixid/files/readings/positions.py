"""What tables of readings, wells and fields share: positions, units, and rows by experiment."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.inputs import Inputs
from matrixid.files.tables.headers import AXES, LENGTHS, REFERENCES, ignored_note
from matrixid.files.tables.table import Columns, Table


@dataclass(frozen=True, eq=False)
class Placed:
    """The rows of a table, each with a position. `roles` gives each role's column."""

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
        *,
        quietly: bool = False,
    ) -> "Placed":
        """Read the roles' columns and `more`, and take note of the rest unless `quietly`."""
        origin, headers = table.origin, table.headers
        if dim == 3 and "z" not in roles:
            raise InputError(f"{origin} has no column z, but the mesh is 3D. Add it.")
        for role in (*AXES, *REFERENCES):
            if role in roles and (header := headers[roles[role]]).unit in LENGTHS:
                inputs.meet_length(header.unit, f"{header.text!r} in {origin}")
        numeric = {*(k for role, k in roles.items() if role != "experiment"), *more}
        columns = table.read(sorted(numeric), roles.get("experiment"), inputs.notes)
        used = {*roles.values(), *more}
        ignored = [each for k, each in enumerate(headers) if k not in used and each.text]
        if ignored and not quietly:
            absent = {"experiment", "sigma", "baseline", "xref", "yref"} - {
                role.replace("_", "") for role in roles
            }
            inputs.notes.append(ignored_note(ignored, absent, origin))
        placed = cls(table, roles, _without_blanks(columns), dim)
        placed._check()
        return placed

    def __getitem__(self, role: str) -> NDArray:
        return self.columns.numbers[self.roles[role]]

    def points(self, rows: NDArray | slice = slice(None), axes: Sequence[str] = AXES) -> NDArray:
        return np.column_stack([self[axis][rows] for axis in axes[: self.dim]])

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
                f"{self.table.origin}, line {self.columns.lines[row]}: "
                f"{self.table.headers[k].text!r} {complaint.format(value)}"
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
    if kept.all():
        return columns
    numbers = {k: values[kept] for k, values in columns.numbers.items()}
    codes = columns.codes[kept] if columns.names else columns.codes
    return Columns(numbers, columns.lines[kept], columns.names, codes)
