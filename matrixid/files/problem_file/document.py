"""Read a problem file's TOML, check it against the schema, and say where each key stands."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from matrixid.errors import InputError, suggest
from matrixid.files.problem_file.schema import SCHEMA
from matrixid.files.tables.numbers import is_number
from matrixid.files.text import find_encoding
from matrixid.problem.checks import shown

MAX_BYTES = 2_000_000
# tomllib takes quadratic time and memory over a long dotted key.
_LONG_KEY = re.compile(
    r"""(?:^|[\[{,])[ \t]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){20}""",
    re.MULTILINE,
)
_HINTS = {
    "[“”„‘’]": 'Use straight quotes: ".',
    r'"[^"]*\\': "Write paths with /, not with a backslash.",
    "[\u00a0\u2000-\u200b−–]": "Retype the line: it has a typographic space or dash.",
    r"=\s*-?\d+,\d+\s*$": "Write decimals with a point.",
    r"[=\[,]\s*-?\.\d|\d\.\s*(?:[\],eE]|$)": "Write a digit on each side of a decimal point.",
    r"^\s*\[(?:experiment|boundary)\]": "Give each entry double brackets, as in [[experiment]].",
    r"""=\s*[^\s"'\[{][^"']*$""": "Put text and expressions in quotes.",
}


@dataclass(frozen=True, eq=False)
class Section:
    """One table of the file, at the path `keys`."""

    values: dict[str, Any]
    origin: str
    text: str
    keys: tuple[str | int, ...] = ()

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise InputError(f"{self.place()}: {key} is missing. Add it.")
        return self.values[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def table(self, key: str) -> "Section":
        return Section(self.get(key, {}), self.origin, self.text, (*self.keys, key))

    def tables(self, key: str) -> list["Section"]:
        entries = self.get(key, [])
        entries = [entries] if isinstance(entries, dict) else entries
        return [
            Section(each, self.origin, self.text, (*self.keys, key, k))
            for k, each in enumerate(entries)
        ]

    def place(self, *key: str) -> str:
        """The file, the line and the key, as in "problem.toml, line 9 (experiment 2, source)"."""
        keys = (*self.keys, *key)
        label = "".join(f" {k + 1}" if isinstance(k, int) else f", {repr(k)[1:-1]}" for k in keys)
        line = _line_of(keys, self.text)
        return self.origin + f", line {line}" * bool(line) + f" ({label[2:80]})" * bool(keys)

    @contextmanager
    def blame(self, *key: str) -> Iterator[None]:
        """Start the block's input errors with the place of this key, or of the one they name."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(self.origin):
                raise
            named = [word for word in str(error).split()[:1] if word in self]
            raise InputError(f"{self.place(*(key or named))}: {error}") from None


def read_document(path: Path, notes: list[str]) -> Section:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path.name} has over {MAX_BYTES:,} bytes, too many for a problem file. "
            "Move wells and values into tables."
        )
    text = path.read_text(find_encoding(path, notes)).strip("\ufeff\x1a")
    document = Section(_parse(text, path.name), path.name, text)
    try:
        SCHEMA.validate_python(document.values)
    except ValidationError as error:
        raise InputError(_explain(document, error)) from None
    return document


def _parse(text: str, origin: str) -> dict[str, Any]:
    try:
        if _LONG_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin} nests keys or lists too deeply. Simplify it.") from None
    except ValueError as error:
        cause, _, position = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        number = int(found[1]) if (found := re.match(r"line (\d+)", position)) else len(lines)
        line = lines[min(number, len(lines)) - 1].strip()[:200]
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "Correct it.")
        if re.search("twice|overwrite", cause) and "[[" not in hint:
            hint = "Give each key and each table once."
        raise InputError(
            f"{origin}, line {number}: {line[:60]!r} is not valid TOML ({cause[:80]}). {hint}"
        ) from None


def _explain(document: Section, error: ValidationError) -> str:
    """The first fault. Of the alternatives that a key has, the one that got furthest counts."""
    faults = [_follow(document.values, each["loc"]) for each in error.errors()]
    first = faults[0][0]
    keys, value = max((f for f in faults if f[0][: len(first)] == first), key=lambda f: len(f[0]))
    schema, (*outer, key) = SCHEMA.json_schema(), keys
    place, kinds = replace(document, keys=tuple(outer)).place(key), [schema]
    for name in filter(lambda each: isinstance(each, str), keys):
        known = _entries(kinds)
        if name not in known and "" not in known:
            return f"{place}: {_unknown(key, known, schema)}"
        kinds = _alternatives(known.get(name) or known[""], schema)
    titles = [
        f"a table with the keys {', '.join(each['properties'])}"
        if "properties" in each
        else each.get("title", "a list of such tables")
        for each in sorted(kinds, key=lambda each: "title" not in each)
    ]
    wanted = " or ".join(titles)
    quoted = isinstance(value, str) and "quotes" not in wanted and is_number(value)
    return f"{place}: {key} cannot be {shown(value)}. Give {wanted}{', without quotes' * quoted}."


def _follow(value: Any, location: tuple[str | int, ...]) -> tuple[tuple, Any]:
    """The keys up to the last name in pydantic's location, which names types too; its value."""
    keys: tuple = ()
    for step in location:
        if (isinstance(value, dict) and step in value) or type(step) is int:
            keys, value = (*keys, step), value[step]
            if isinstance(step, str):
                found = keys, value
    return found


def _alternatives(kind: dict[str, Any], schema: dict[str, Any]) -> list[dict[str, Any]]:
    if "$ref" in kind:
        return [schema["$defs"][kind["$ref"].split("/")[-1]]]
    parts = [part for each in kind.get("anyOf", ()) for part in _alternatives(each, schema)]
    return parts if parts and kind.get("title", "A")[0].isupper() else [kind]


def _entries(kinds: list[dict[str, Any]]) -> dict[str, Any]:
    """The keys of the table among these kinds. "" stands for any key."""
    table = next(each for each in kinds if each.get("type") == "object")
    return table.get("properties") or {"": table["additionalProperties"]}


def _unknown(key: str, known: dict[str, Any], schema: dict[str, Any]) -> str:
    homes = [
        f"[[{name}]]" if "anyOf" in kind else f"[{name}]"
        for name, kind in schema["properties"].items()
        if key and key in _entries(_alternatives(kind, schema))
    ]
    if homes and not get_close_matches(key, known, cutoff=0.8):
        return f"{key!r} does not belong here. Move it under {' or '.join(homes)}."
    return f"there is no key {key[:60]!r}. {suggest(key[:100], known)}"


def _line_of(keys: tuple[str | int, ...], text: str) -> int:
    """The line on which the most of this path of keys is written, or 0."""
    best, depth = 0, 0
    table: tuple[str | int, ...] = ()
    counts: dict[tuple[str | int, ...], int] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(r"\s*(\[\[?)([\w. \"'-]+)\]", line):
            table = ()
            *outer, last = (part.strip(" \"'") for part in header[2].split("."))
            for name in outer:
                table += (name, counts[*table, name]) if (*table, name) in counts else (name,)
            table += (last,)
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table += (counts[table],)
            here = table
        elif entry := re.match(r"\s*[\"']?([\w-]+)[\"']?\s*[=.]", line):
            here = (*table, entry[1])
        else:
            continue
        if depth < len(here := here[: len(keys)]) and keys[: len(here)] == here:
            best, depth = number, len(here)
    return best
