"""Which columns of a table hold the readings, and which of their cells count."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from matrixid.errors import Caution, InputError
from matrixid.files.readings.names import match
from matrixid.files.readings.options import Options
from matrixid.files.readings.positions import Placed, no_column
from matrixid.files.tables.headers import (
    ALIASES,
    REFERENCES,
    Header,
    assign,
    candidates,
    rivals_note,
)
from matrixid.files.tables.numbers import is_number, to_number
from matrixid.files.tables.table import Table
from matrixid.missing import without_marks

#: Symbols and words that stand for u only where no other column could.
_SYMBOLS = ("T", "h", "H", "V", "p", "phi", "φ")
_WORDS = ("level", "waterlevel")
_VALUES = ("u", "sigma", "baseline")


def find_values(
    table: Table,
    roles: Mapping[str, int],
    names: Collection[str],
    options: Options,
    notes: list[str],
) -> dict[str, int]:
    """The columns of u, sigma and baseline, in a table with one reading in each row."""
    headers = table.headers
    found = assign(headers, _VALUES, options.columns, table.origin)
    used = {*roles.values(), *found.values()}
    rest = [k for k, each in enumerate(headers) if each.text and k not in used]
    others = [k for k in rest if headers[k].name == "T" or not headers[k].is_label]
    if "u" in found and "u" not in options.columns:
        rivals = [headers[k] for k in others if is_number(table.layout.sample(k))]
        notes += rivals_note(headers[found["u"]], rivals, table.origin)
    elif len(others) == 1 and ((only := headers[others[0]]).name in _SYMBOLS or only.key in _WORDS):
        found.setdefault("u", others[0])
    if "u" not in found and options.need_values:
        wide = "" if "experiment" in roles or not names else ", nor one named after an experiment"
        raise no_column(table, "u", rest, wide)
    return found


def wide_columns(
    table: Table, roles: Mapping[str, int], names: Collection[str]
) -> dict[str, dict[str, int]]:
    """Each name's columns: 'a' or 'u_a' or 'a head', with 'sigma_a' and 'baseline_a'."""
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


def clean_values(
    placed: Placed, found: Mapping[str, int], options: Options, notes: list[str]
) -> None:
    """Put NaN for what is marked or flagged as no reading, and check the units."""
    if "u" not in found:
        return
    numbers, headers = placed.columns.numbers, placed.table.headers
    origin, marks = placed.table.origin, [*options.marks, *placed.table.marks]
    if "valid" in placed.roles:
        numbers[found["u"]][_invalid(placed, notes)] = np.nan
    for role, k in found.items():
        if role == "sigma":  # a large sigma is no mark
            numbers[k][np.isin(numbers[k], marks)] = np.nan
        else:
            place = f"{origin}, column {headers[k].text!r}"
            numbers[k] = without_marks(numbers[k], marks, origin=place, notes=notes)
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


def _invalid(placed: Placed, notes: list[str]) -> list[bool]:
    cells = placed.columns.texts[k := placed.roles["valid"]]
    words = {cell: cell.strip().casefold() for cell in set(cells)}
    off = {
        cell: word in ("false", "no", "n", "falsch") or (is_number(word) and not to_number(word)[0])
        for cell, word in words.items()
    }
    invalid, name = [off[cell] for cell in cells], placed.table.headers[k].text
    note = (
        f"{placed.table.origin}: left out {sum(invalid):,} row(s) that {name!r} marks as invalid."
    )
    notes.append(note if any(invalid) or len(words) < 2 else Caution(f"{note} Mark them by 0."))
    return invalid


def check_references(placed: Placed) -> None:
    axes = REFERENCES[: placed.dim]
    if not any(axis in placed.roles for axis in axes):
        return
    if absent := [axis for axis in axes if axis not in placed.roles]:
        raise InputError(f"{placed.table.origin} has reference points but no {absent[0]}. Add it.")
    empty = np.isnan(placed.points(axes=axes))
    for axis, column in zip(axes, empty.T, strict=True):
        complaint = "is empty. Give all of the reference point, or none of it."
        placed.refuse(column & ~empty.all(axis=1), placed.roles[axis], complaint)
