"""Readings and wells from tables, by the names of their experiments."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.files.inputs import Inputs
from matrixid.files.readings.names import match
from matrixid.files.readings.positions import Placed
from matrixid.files.tables.headers import (
    ALIASES,
    AXES,
    REFERENCES,
    Header,
    assign,
    candidates,
    check_mapping,
)
from matrixid.files.tables.table import Table
from matrixid.problem import Readings, Well

MAX_WELLS = 1_000_000
#: What loggers and models write in place of a missing value.
_PLACEHOLDERS = (-999, -999.9, -999.25, -999.99, -9999, 9999, -9999.9, -99999, 99999, 1e30, -1e30)
#: Symbols that stand for u only where no other column could.
_SYMBOLS = ("T", "h", "H", "V", "p", "phi", "φ")
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_VALUES = ("u", "sigma", "baseline")


def table_readings(
    table: Table,
    names: Collection[str],
    columns: Mapping[str, str],
    dim: int,
    inputs: Inputs,
    *,
    need_values: bool = True,
) -> dict[str, Readings]:
    """Readings by experiment, from rows that name it or from one column for each of `names`."""
    mapped = {role: name for role, name in columns.items() if role != "rate"}
    check_mapping(table.headers, mapped, table.origin)
    roles = assign(table.headers, (*AXES, *REFERENCES, "experiment"), columns, table.origin)
    wide = {} if "experiment" in roles or "u" in columns else _wide_columns(table, roles, names)
    if not wide:
        wide = {"": _value_columns(table, roles, names, columns, need_values)}
    more = {k for each in wide.values() for k in each.values()}
    placed = Placed.read(table, roles, more, dim, inputs)
    for each in wide.values():
        _check_values(placed, each)
    _check_references(placed)
    _check_last_row(placed, names)
    if "" in wide:
        return {name: _readings(placed, wide[""], rows) for name, rows in placed.by_experiment()}
    return {name: _readings(placed, each, slice(None)) for name, each in wide.items()}


def table_wells(
    table: Table, columns: Mapping[str, str], dim: int, inputs: Inputs
) -> dict[str, list[Well]]:
    roles = assign(table.headers, (*AXES, "experiment", "rate"), columns, table.origin)
    rest = [k for k, h in enumerate(table.headers) if h.text and k not in roles.values()]
    if "rate" not in roles and len(rest) == 1 and table.headers[rest[0]].name in ("Q", "q", "I"):
        roles["rate"] = rest[0]
    if "rate" not in roles:
        raise _no_column(table, "rate", rest)
    placed = Placed.read(table, roles, (), dim, inputs)
    placed.refuse(np.isnan(placed["rate"]), roles["rate"], "is empty. Give every well's rate.")
    if len(placed["rate"]) > MAX_WELLS:
        raise InputError(f"{table.origin} has over {MAX_WELLS:,} wells. Give them as a source.")
    return {
        name: list(
            map(Well, map(tuple, placed.points(rows).tolist()), placed["rate"][rows].tolist())
        )
        for name, rows in placed.by_experiment()
    }


def _value_columns(
    table: Table,
    roles: Mapping[str, int],
    names: Collection[str],
    columns: Mapping[str, str],
    need_values: bool,
) -> dict[str, int]:
    found = assign(table.headers, _VALUES, columns, table.origin)
    used = {*roles.values(), *found.values()}
    rest = [k for k, each in enumerate(table.headers) if each.text and k not in used]
    if "u" not in found and len(rest) == 1 and table.headers[rest[0]].name in _SYMBOLS:
        found["u"] = rest[0]
    if "u" not in found and need_values:
        wide = "" if "experiment" in roles or not names else ", nor one named after an experiment"
        raise _no_column(table, "u", rest, wide)
    return found


def _wide_columns(
    table: Table, roles: Mapping[str, int], names: Collection[str]
) -> dict[str, dict[str, int]]:
    """Each experiment's columns: 'a' or 'u_a' or 'a head', with 'sigma_a' and 'baseline_a'."""
    found: dict[str, dict[str, int]] = {}
    for k, header in enumerate(table.headers):
        if k in roles.values() or not header.text:
            continue
        whole = [("u", header.text), ("u", header.name)]
        for role, text in [*whole, *_affixed(header.text), *_affixed(header.name)]:
            if (name := match(text, names)) is not None:
                if (other := found.setdefault(name, {}).setdefault(role, k)) != k:
                    raise InputError(
                        f"{table.origin}: the columns {table.headers[other].text!r} and "
                        f"{header.text!r} could each be {role} of {name!r}. Rename one."
                    )
                break
    found = {name: each for name, each in found.items() if "u" in each}
    if found:
        taken = {k for each in found.values() for k in each.values()}
        rest = [Header("", "") if k in taken else each for k, each in enumerate(table.headers)]
        shared = assign(rest, ("sigma", "baseline"), {}, table.origin)
        if len(found) == 1 and (usual := candidates(rest, "u", {})):
            raise InputError(
                f"{table.origin}: the columns {rest[usual[0]].text!r} and {next(iter(found))!r} "
                'could each be u. Choose with columns = { u = "…" } under [data].'
            )
        if "baseline" in shared and len(found) > 1:
            raise InputError(
                f"{table.origin} has one baseline for {len(found)} experiments. "
                f"Give each its own column, as in {f'baseline_{next(iter(found))}'!r}."
            )
        found = {name: shared | each for name, each in found.items()}
    return found


def _affixed(text: str) -> list[tuple[str, str]]:
    """The role and the rest of a header that starts or ends with a role's name."""
    first, last = re.fullmatch(r"(.+?)[_ :.]+(.+)", text), re.fullmatch(r"(.+)[_ :.]+(.+)", text)
    splits = [first.groups(), last.groups()[::-1]] if first and last else []
    return [
        (role, rest)
        for word, rest in splits
        for role in _VALUES
        if word.casefold() in (role, *ALIASES[role].split())
    ]


def _no_column(table: Table, role: str, rest: Sequence[int], more: str = "") -> InputError:
    texts = [table.headers[k].text for k in rest]
    remedy = f'Rename one, or map it with columns = {{ {role} = "…" }} under [data]. '
    return InputError(
        f"{table.origin}, line {table.layout.line}: there is no column {role}{more}. "
        + (remedy + suggest(role, texts) if texts else "Add it.")
    )


def _check_values(placed: Placed, found: Mapping[str, int]) -> None:
    if "u" not in found:
        return
    numbers, headers = placed.columns.numbers, placed.table.headers
    u, own = numbers[found["u"]], headers[found["u"]]
    for role, k in found.items():
        unit = {"K": "°C"}.get(headers[k].unit, headers[k].unit) if role == "sigma" else None
        differs = own.unit and headers[k].unit not in ("", own.unit) and unit != own.unit
        if differs or (role == "sigma" and unit == "%" != own.unit):
            raise InputError(
                f"{placed.table.origin}: {headers[k].text!r} is in {headers[k].unit!r}. "
                f"Units are not converted: give it in the unit of {own.text!r}."
            )
        if role == "sigma":
            bad = (numbers[k] <= 0) & ~np.isnan(u)
            placed.refuse(bad, k, "is {:g}. Give a positive sigma, or empty the cell.")
        else:
            complaint = "is {:g}, which looks like a mark for no reading. Empty such cells."
            placed.refuse(_placeholders(numbers[k]), k, complaint)


def _placeholders(values: NDArray) -> NDArray:
    """Where a value is a usual mark for "no reading", and far from all the others."""
    marked = np.isin(values, _PLACEHOLDERS)
    if marked.any() and len(rest := values[~marked & ~np.isnan(values)]) > 2:
        return marked & (abs(values - rest.mean()) > 3 * np.ptp(rest))
    return np.zeros_like(marked)


def _check_last_row(placed: Placed, names: Collection[str]) -> None:
    """Refuse a spreadsheet's row of totals, which would pass for one more experiment."""
    labels, codes = placed.columns.names, placed.columns.codes
    if len(labels) > 1 and (last := labels[codes[-1]]).casefold() in _SUMMARIES:
        alone = codes == codes[-1]
        if alone.sum() == 1 and match(last, names) is None:
            placed.refuse(alone, placed.roles["experiment"], f"is {last!r}. Remove this summary.")


def _check_references(placed: Placed) -> None:
    axes = REFERENCES[: placed.dim]
    if not any(axis in placed.roles for axis in axes):
        return
    if absent := [axis for axis in axes if axis not in placed.roles]:
        raise InputError(f"{placed.table.origin} has reference points but no {absent[0]}. Add it.")
    empty = np.isnan(placed.points(axes=axes))
    for axis, column in zip(axes, empty.T, strict=True):
        complaint = "is empty. Give all of the reference point, or none of it."
        placed.refuse(column & ~empty.all(axis=1), placed.roles[axis], complaint)


def _readings(placed: Placed, found: Mapping[str, int], rows: NDArray | slice) -> Readings:
    values = {role: placed.columns.numbers[k][rows] for role, k in found.items()}
    points = placed.points(rows)
    u = values.get("u", np.full(len(points), np.nan))
    reference = placed.points(rows, REFERENCES) if "x_ref" in placed.roles else None
    sigma = np.where(values["sigma"] > 0, values["sigma"], np.nan) if "sigma" in values else None
    return Readings(
        points,
        u,
        sigma=_unless_empty(sigma),
        reference=_unless_empty(reference),
        baseline=_unless_empty(values.get("baseline")),
        origin=placed.table.origin,
        lines=placed.columns.lines[rows],
    )


def _unless_empty(array: NDArray | None) -> NDArray | None:
    return None if array is None or np.isnan(array).all() else array
