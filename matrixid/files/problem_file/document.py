"""Read a problem file's TOML, check it against the schema, and say where each key stands."""

import re
import reprlib
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from matrixid.errors import InputError, suggest
from matrixid.files.problem_file.schema import SCHEMA, Kind
from matrixid.files.tables.numbers import is_number
from matrixid.files.text import find_encoding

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
    _check(document, SCHEMA)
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


def _check(section: Section, schema: dict[str, Any]) -> None:
    for key, value in section.values.items():
        if key not in schema:
            raise InputError(f"{section.place(key)}: {_unknown(key, schema)}")
        kinds = schema[key] if isinstance(schema[key], tuple) else (schema[key],)
        if not any(_fits(section, key, kind) for kind in kinds):
            wanted = " or ".join(_describe(key, kind) for kind in kinds)
            quoted = isinstance(value, str) and "quotes" not in wanted and is_number(value)
            raise InputError(
                f"{section.place(key)}: {key} cannot be {_shown(value)}. "
                f"Give {wanted}{', without quotes' * quoted}."
            )


def _fits(section: Section, key: str, kind: Any) -> bool:
    value = section[key]
    if isinstance(kind, Kind):
        return kind.accepts(value)
    many = isinstance(kind, list)
    entries = value if many and isinstance(value, list) else [value]
    if not all(isinstance(each, dict) for each in entries):
        return False
    for each in section.tables(key) if many else [section.table(key)]:
        _check(each, kind[0] if many else kind)
    return True


def _shown(value: Any) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:  # Python does not print huge integers
        return "so large"


def _describe(key: str, kind: Any) -> str:
    if isinstance(kind, Kind):
        return kind.description
    if isinstance(kind, list):
        return f"a list of tables with the keys {', '.join(kind[0])}"
    return f"one table with the keys {', '.join(kind)}"


def _unknown(key: str, schema: dict[str, Any]) -> str:
    homes = [
        f"[[{name}]]" if isinstance(table, list) else f"[{name}]"
        for name, table in SCHEMA.items()
        if name != "parameters" and key in (table[0] if isinstance(table, list) else table)  # type: ignore[operator]
    ]
    if homes and not get_close_matches(key, schema, cutoff=0.8):
        return f"{key!r} does not belong here. Move it under {' or '.join(homes)}."
    return f"there is no key {key[:60]!r}. {suggest(key[:100], schema)}"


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
        if depth < len(here) and keys[: len(here)] == here:
            best, depth = number, len(here)
    return best
