"""Wells from a table, by the names of their experiments."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from matrixid.errors import Caution, InputError
from matrixid.files.inputs import Inputs
from matrixid.files.readings.options import Options
from matrixid.files.readings.positions import Placed, no_column
from matrixid.files.tables.dates import is_stamp
from matrixid.files.tables.headers import AXES, DURATIONS, assign, candidates, standard_unit
from matrixid.files.tables.table import Table
from matrixid.missing import find_marks
from matrixid.problem import Well

MAX_WELLS = 1_000_000
_PERIOD, _BORE = ("start", "stop"), ("radius", "resistance")
_NEVER = ("inf", "+inf", "infinity", "never", "∞")


def table_wells(table: Table, options: Options, inputs: Inputs) -> dict[str, list[Well]]:
    headers, columns = table.headers, options.columns
    basic = (*AXES, "experiment", "rate")
    if options.transient:
        if times := candidates(headers, "t", columns):
            raise InputError(
                f"{table.origin} has the column {headers[times[0]].text!r}, but wells run from "
                'start to stop. Rename it, or give a log as rate = { file = "…" }.'
            )
        return _wells(table, (*basic, *_PERIOD, *_BORE), options, inputs)
    if any(candidates(headers, role, columns) for role in (*_PERIOD, "t")):
        inputs.notes.append(
            Caution(
                f"{table.origin} has times, but the problem is steady, so all its wells run at "
                "once. Give a storage under [equation], or remove the times."
            )
        )
    if candidates(headers, "radius", columns):
        try:
            return _wells(table, (*basic, *_BORE), options, inputs)
        except InputError as error:  # a steady table may hold radii only for the record
            inputs.notes.append(Caution(f"The wells' radii were not used. {error}"))
    return _wells(table, basic, options, inputs)


def _wells(
    table: Table, wanted: tuple[str, ...], options: Options, inputs: Inputs
) -> dict[str, list[Well]]:
    roles = assign(table.headers, wanted, options.columns, table.origin)
    rest = [k for k, h in enumerate(table.headers) if h.text and k not in roles.values()]
    symbols = [k for k in rest if table.headers[k].name in ("Q", "q", "I")]
    if "rate" not in roles and len(symbols) == 1:
        roles["rate"] = symbols[0]
    if "rate" not in roles:
        raise no_column(table, "rate", rest)

    def is_expression(cell: str) -> bool:
        return any(name in options.symbols for name in re.findall(r"\b[^\W\d]\w*", cell))

    def is_moment(cell: str) -> bool:
        return is_stamp(cell) or cell.strip().casefold() in _NEVER

    tests = dict.fromkeys(_PERIOD, is_moment)
    tests |= dict.fromkeys(("rate", "resistance") if options.symbols else (), is_expression)
    mixed = {roles[role]: test for role, test in tests.items() if role in roles}
    placed = Placed.read(table, roles, (), options.dim, inputs, mixed=mixed)
    if len(placed.columns.lines) > MAX_WELLS:
        raise InputError(f"{table.origin} has over {MAX_WELLS:,} wells. Give them as a source.")
    given = {role: _cells(placed, role) for role in ("rate", *_BORE) if role in roles}
    placed.refuse(given["rate"] != given["rate"], roles["rate"], "is empty. Give every rate.")
    for mark in find_marks(placed["rate"], [*options.marks, *table.marks]).sure:
        place = placed.place((placed["rate"] == mark).argmax())
        inputs.notes.append(Caution(f"{place}: the rate {mark:g} may be a mark for no value."))
    if options.transient:
        _meet_units(placed, inputs)
    found = {}
    for name, rows in placed.by_experiment():
        part, keys = placed.take(rows), {role: cells[rows] for role, cells in given.items()}
        keys |= _periods(
            part, inputs.options_of(name or 0), inputs
        )  # unnamed, they are the first's
        found[name] = [_well(part, k, at, keys) for k, at in enumerate(part.points().tolist())]
    return found


def _cells(placed: Placed, role: str) -> Any:
    """A column's numbers, with its expressions as text."""
    if (texts := placed.columns.texts.get(placed.roles[role])) is None:
        return placed[role]
    return np.where(texts == "", placed[role].astype(object), texts)


def _meet_units(placed: Placed, inputs: Inputs) -> None:
    for role in {"rate", *_PERIOD} & {*placed.roles}:
        header = placed.table.headers[placed.roles[role]]
        unit = header.unit
        if role == "rate":
            unit = "s" if unit == "W" else standard_unit(unit.partition("/")[2])
        if unit in DURATIONS:
            inputs.meet_time(unit, f"{header.text!r} in {placed.table.origin}")


def _periods(placed: Placed, options: Options, inputs: Inputs) -> dict[str, Any]:
    """The starts and the stops. Their dates are read together, since either may fix the order."""
    if not (roles := [role for role in _PERIOD if role in placed.roles]):
        return {}
    count = len(placed.columns.lines)
    times = np.concatenate([placed[role] for role in roles])
    times = options.clock.counted(times, placed.table.origin, inputs.notes)
    cells = np.concatenate([placed.columns.texts[placed.roles[role]] for role in roles])
    if len(dated := np.flatnonzero(list(map(is_stamp, cells)))):
        inputs.meet_time("s", f"the time counted from the dates in {placed.table.origin}")
        times[dated] = options.clock.seconds(
            cells[dated], lambda k: placed.place(dated[k] % count), inputs.notes, dated % count
        )
    return dict(zip(roles, times.reshape(-1, count), strict=True))


def _well(placed: Placed, row: int, at: list[float], keys: Mapping[str, Any]) -> Well:
    try:
        return Well(at, **{key: each[row] for key, each in keys.items() if each[row] == each[row]})
    except InputError as error:
        raise InputError(f"{placed.place(row)}: {error}") from None
