"""Readings from tables, by the names of their experiments."""

from collections.abc import Collection, Mapping

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution
from matrixid.files.inputs import Inputs
from matrixid.files.readings.columns import (
    check_references,
    clean_values,
    find_values,
    wide_columns,
)
from matrixid.files.readings.names import match
from matrixid.files.readings.options import Options
from matrixid.files.readings.positions import Placed, no_column, row_keys
from matrixid.files.readings.sensors import by_sensor
from matrixid.files.readings.times import check_clock, time_roles, with_times
from matrixid.files.tables.headers import AXES, REFERENCES, assign, candidates, check_mapping
from matrixid.files.tables.table import Table
from matrixid.problem import Readings

_WELL_ROLES = ("rate", "start", "stop", "radius", "resistance")
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
#: So many steady readings in a row do not come again to the last digit by chance.
_BLOCK = 4


def table_readings(
    table: Table, names: Collection[str], options: Options, inputs: Inputs
) -> dict[str, Readings]:
    """Readings by experiment, from rows that name it or from one column for each of `names`."""
    columns, headers, notes = options.columns, table.headers, inputs.notes
    has_places = all(candidates(headers, axis, columns) for axis in "xy")
    elsewhere = (*_WELL_ROLES, "sensor", *(() if has_places else AXES))
    check_mapping(
        headers, {r: name for r, name in columns.items() if r not in elsewhere}, table.origin
    )
    wanted = (*AXES, *REFERENCES, "experiment") if has_places else ("experiment",)
    roles = assign(headers, wanted, columns, table.origin)
    if options.transient:
        roles |= _time_roles(table, roles, options)
    if has_places:
        wide = {} if "experiment" in roles or "u" in columns else wide_columns(table, roles, names)
        wide = wide or {"": find_values(table, roles, names, options, notes)}
        more = {k for each in wide.values() for k in each.values()}
        flags = assign(headers, ["valid"], columns, table.origin)
        roles |= {role: k for role, k in flags.items() if k not in more}
        clocks = (
            [] if options.transient else _unused_times(table, {*roles.values(), *more}, columns)
        )
        text = [*clocks, *(k for role, k in roles.items() if role == "valid")]
        placed = Placed.read(table, roles, more, options.dim, inputs, options.words, text=text)
        for each in wide.values():
            clean_values(placed, each, options, notes)
        _check_steady(placed, clocks, notes)
        _check_last_row(placed, names)
        placed = with_times(placed, options, inputs)
    else:
        placed, found = by_sensor(table, roles, options, inputs)
        wide = {"": found}
        if not options.transient and len(np.unique(keys := placed.sensors())) < len(keys):
            notes.append(_fitted_as_steady(table.origin))
    check_references(placed)
    if "" not in wide:
        return {name: _readings(placed, each, options, notes) for name, each in wide.items()}
    return {
        name: _readings(placed.take(rows), wide[""], options, notes)
        for name, rows in placed.by_experiment()
    }


def _time_roles(table: Table, roles: Mapping[str, int], options: Options) -> dict[str, int]:
    found = time_roles(table, options.columns, roles.values())
    # Beside positions, a lone T is the temperature.
    if "t" in found and table.headers[found["t"]].name == "T" and "t" not in options.columns:
        rest = set(range(len(table.headers))) - {*roles.values(), found["t"]}
        found = found if rest else {}
    if not found and options.need_values and options.times is None:
        rest = {k for k, each in enumerate(table.headers) if each.text} - {*roles.values()}
        raise no_column(table, "t", sorted(rest), ", which a problem with a storage needs")
    return found


def _unused_times(table: Table, used: Collection[int], columns: Mapping[str, str]) -> list[int]:
    found = [k for role in ("t", "date") for k in candidates(table.headers, role, columns)]
    return [k for k in found if k not in used and table.headers[k].name != "T"]


def _check_steady(placed: Placed, clocks: Collection[int], notes: list[str]) -> None:
    for k in clocks:
        cells, series = placed.columns.texts[k], placed.sensors()
        order = np.argsort(series, kind="stable")
        again = np.flatnonzero(np.diff(series[order]) == 0)
        if len(differ := again[cells[order[again]] != cells[order[again + 1]]]):
            notes.append(_fitted_as_steady(placed.place(order[differ + 1].min())))
            return


def _fitted_as_steady(place: str) -> Caution:
    return Caution(
        f"{place}: one place has several times, but all were fitted as one steady state. "
        "For a time series, give a storage under [equation]."
    )


def _check_last_row(placed: Placed, names: Collection[str]) -> None:
    """Refuse a spreadsheet's row of totals, which would pass for one more experiment."""
    labels, codes = placed.columns.names, placed.columns.codes
    if len(labels) > 1 and (last := labels[codes[-1]]).casefold() in _SUMMARIES:
        alone = codes == codes[-1]
        if alone.sum() == 1 and match(last, names) is None:
            placed.refuse(alone, placed.roles["experiment"], f"is {last!r}. Remove this summary.")


def _readings(
    placed: Placed, found: Mapping[str, int], options: Options, notes: list[str]
) -> Readings:
    if "u" in found and options.need_values:
        u = placed.columns.numbers[found["u"]]
        if "t" in placed.roles:
            empty = np.isnan(placed["t"]) & ~np.isnan(u)
            placed.refuse(empty, placed.roles["t"], "is empty. Give every reading's time.")
        placed = _without_copies(placed, u, notes)
    if "t" in placed.roles:
        if (untimed := np.isnan(placed["t"])).any():
            placed = placed.take(~untimed)
        if "u" in found:
            check_clock(placed, placed.columns.numbers[found["u"]], options, notes)
    values = {role: placed.columns.numbers[k] for role, k in found.items()}
    points = placed.points()
    reference = placed.points(axes=REFERENCES) if "x_ref" in placed.roles else None
    sigma = np.where(values["sigma"] > 0, values["sigma"], np.nan) if "sigma" in values else None
    return Readings(
        points,
        values.get("u", np.full(len(points), np.nan)),
        times=placed["t"] if "t" in placed.roles else None,
        sigma=_unless_empty(sigma),
        reference=_unless_empty(reference),
        baseline=_unless_empty(values.get("baseline")),
        origin=placed.table.origin,
        lines=placed.columns.lines,
    )


def _without_copies(placed: Placed, u: NDArray, notes: list[str]) -> Placed:
    """Count pasted rows once. A coarse instrument may give a steady value twice by itself."""
    timed = "t" in placed.roles
    places = row_keys(placed.sensors(), placed["t"]) if timed else placed.sensors()
    keys, read = row_keys(places, u), np.flatnonzero(~np.isnan(u))
    if np.diff(np.sort(keys[read])).all():
        return placed
    _, first, inverse = np.unique(keys[read], return_index=True, return_inverse=True)
    copied = first[inverse] != np.arange(len(read))
    repeats = len(read) - len(np.unique(places[read]))
    if not timed and not _BLOCK <= copied.sum() == repeats:
        follows = copied[1:] & copied[:-1] & (np.diff(first[inverse]) == 1)
        starts = np.convolve(follows, np.ones(_BLOCK - 1))[_BLOCK - 2 :] == _BLOCK - 1
        if not starts.any():
            notes.append(
                f"{placed.place(read[copied.argmax()])}: this and {copied.sum() - 1:,} more "
                "reading(s) repeat an earlier one exactly. All were used."
            )
            return placed
        copied = np.convolve(starts, np.ones(_BLOCK))[: len(read)] > 0
    note = (
        f"{placed.place(read[copied.argmax()])}: {copied.sum():,} reading(s) from here on are "
        "copies of earlier ones to the last digit, and were counted once."
    )
    notes.append(note if timed else Caution(note))
    return placed.take(np.delete(np.arange(len(u)), read[copied]))


def _unless_empty(array: NDArray | None) -> NDArray | None:
    return None if array is None or np.isnan(array).all() else array
