"""Readings that name their sensors, whose positions are in a table of their own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError, suggest
from matrixid.files.inputs import Inputs
from matrixid.files.readings.columns import (
    check_references,
    clean_values,
    find_values,
    wide_columns,
)
from matrixid.files.readings.names import match
from matrixid.files.readings.options import Options
from matrixid.files.readings.positions import Placed, no_column
from matrixid.files.readings.times import with_times
from matrixid.files.tables.headers import AXES, REFERENCES, Header, assign, candidates, listed, tidy
from matrixid.files.tables.limits import check_rows
from matrixid.files.tables.numbers import is_number
from matrixid.files.tables.table import Table, open_table
from matrixid.files.tables.writing import unescape


def by_sensor(
    table: Table, roles: dict[str, int], options: Options, inputs: Inputs
) -> tuple[Placed, dict[str, int]]:
    """A row with a position for each reading, and the columns of u, sigma and baseline."""
    sensors, names = _read_sensors(options, inputs)
    if wide := wide_columns(table, roles, names):
        placed, found, which = _from_columns(table, roles, wide, names, options, inputs)
    else:
        placed, found, which = _from_rows(table, roles, names, options, inputs)
    seen = set(np.unique(which))
    if unread := [name for name, k in names.items() if k not in seen]:
        inputs.notes.append(f"{table.origin} has no readings of the sensor(s) {listed(unread)}.")
    # The sensors' columns are appended to the table's.
    shift, found = len(table.headers), dict(found)
    own = {role: k for role, k in sensors.roles.items() if role not in ("sensor", *found)}
    numbers = {shift + k: sensors.columns.numbers[k][which] for k in own.values()}
    layout = replace(table.layout, headers=[*table.headers, *sensors.table.headers])
    roles = {**placed.roles, **{role: shift + k for role, k in own.items()}}
    if "sigma" in own:
        found["sigma"] = roles["sigma"]
    columns = replace(placed.columns, numbers=placed.columns.numbers | numbers)
    return Placed(replace(table, layout=layout), roles, columns, options.dim), found


def _read_sensors(options: Options, inputs: Inputs) -> tuple[Placed, dict[str, int]]:
    path, sheet = inputs.locate(options.sensors or "")
    columns = options.columns
    table = open_table(inputs.use(path), inputs.notes, sheet=sheet, columns=columns, role="sensor")
    roles = assign(table.headers, (*AXES, *REFERENCES, "sigma"), columns, table.origin)
    rest = [k for k in range(len(table.headers)) if k not in roles.values()]
    usual = [k for k in rest if table.headers[k].key == "name" and "sensor" not in columns]
    if len(labels := usual or candidates(table.headers, "sensor", columns) or rest) != 1:
        raise no_column(table, "sensor", rest, " or name")
    roles["sensor"] = labels[0]
    placed = Placed.read(table, roles, (), options.dim, inputs)
    check_references(placed)
    if "sigma" in roles:
        placed.refuse(placed["sigma"] <= 0, roles["sigma"], "is {:g}. Give a positive sigma.")
    names: dict[str, int] = {}
    for row, cell in enumerate(placed.columns.texts[labels[0]]):
        if not (name := tidy(unescape(cell))) or names.setdefault(name, row) != row:
            raise InputError(f"{placed.place(row)}: {name!r} is empty or taken. Name each sensor.")
    return placed, names


def _from_rows(
    table: Table, roles: dict[str, int], names: Mapping[str, int], options: Options, inputs: Inputs
) -> tuple[Placed, dict[str, int], NDArray]:
    roles = roles | assign(table.headers, ["sensor", "valid"], options.columns, table.origin)
    if "sensor" not in roles:
        raise InputError(
            f"{table.origin} has no column named after a sensor in {options.sensors}, such as "
            f"{next(iter(names))!r}, and no column 'sensor'. Give the same names in both files."
        )
    found = find_values(table, roles, (), options, inputs.notes)
    flags = [k for role, k in roles.items() if role == "valid"]
    placed = Placed.read(table, roles, found.values(), 0, inputs, options.words, text=flags)
    cells = placed.columns.texts[roles["sensor"]]
    known = {cell: match(tidy(unescape(cell)), names) for cell in dict.fromkeys(cells)}
    for cell in (cell for cell, name in known.items() if name is None):
        raise InputError(
            f"{placed.place((cells == cell).argmax())}: {options.sensors} has no sensor "
            f"{cell[:60]!r}. Add it. {suggest(cell[:60], names)}"
        )
    clean_values(placed, found, options, inputs.notes)
    which = np.array([names[known[cell] or ""] for cell in cells])
    return with_times(placed, options, inputs), found, which


def _from_columns(
    table: Table,
    roles: dict[str, int],
    wide: Mapping[str, dict[str, int]],
    names: Mapping[str, int],
    options: Options,
    inputs: Inputs,
) -> tuple[Placed, dict[str, int], NDArray]:
    more = {k for each in wide.values() for k in each.values()}
    _check_columns(table, {*roles.values(), *more}, wide, names, inputs.notes)
    placed = Placed.read(table, roles, more, 0, inputs, options.words)
    check_rows(len(placed.columns.lines) * len(wide), table.origin, what="readings")
    for each in wide.values():
        clean_values(placed, each, options, inputs.notes)
    placed = with_times(placed, options, inputs)
    numbers, empty = placed.columns.numbers, np.full(len(placed.columns.lines), np.nan)
    found = {role: k for each in wide.values() for role, k in each.items()}
    stacked = {
        k: np.column_stack([numbers[own[role]] if role in own else empty for own in wide.values()])
        for role, k in found.items()
    }
    rows, which = np.nonzero(~np.isnan(stacked[found["u"]]) | (not options.need_values))
    kept = {k: numbers[k] for k in roles.values() if k in numbers}
    columns = replace(placed.columns, numbers=kept).take(rows)
    columns.numbers.update({k: values[rows, which] for k, values in stacked.items()})
    return replace(placed, columns=columns), found, np.array([names[name] for name in wide])[which]


def _check_columns(
    table: Table,
    used: set[int],
    wide: Mapping[str, dict[str, int]],
    names: Mapping[str, int],
    notes: list[str],
) -> None:
    units: dict[str, Header] = {
        h.unit: h for each in wide.values() if (h := table.headers[each["u"]]).unit
    }
    if len(units) > 1:
        first, second, *_ = units.values()
        raise InputError(
            f"{table.origin}: {first.text!r} is in {first.unit!r}, but {second.text!r} in "
            f"{second.unit!r}. Units are not converted: give all sensors in one."
        )
    strays = [
        each.text
        for k, each in enumerate(table.headers)
        if k not in used and each.text and not each.is_label and is_number(table.layout.sample(k))
    ]
    if strays:
        hint = suggest(strays[0], [name for name in names if name not in wide] or names)
        notes.append(
            Caution(
                f"{table.origin}: {listed(strays)} had no position, and were not used. If they are "
                f"sensors, list them. {hint}"
            )
        )
