"""Turn cells into numbers, with one decimal mark for the whole table."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import orjson
from numpy.typing import NDArray

from matrixid.errors import InputError

MISSING = {
    "",
    "nan",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#nv",
    "<na>",
    "null",
    "none",
    "-",
    "--",
    "–",
    "—",
}
_PLAIN = str.maketrans("−－．", "--.")
_GROUPED = [
    (re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d*|(?:,\d{3}){2,})"), ",", "."),
    (re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:\.\d{3})+,\d*|(?:\.\d{3}){2,})"), ".", ","),
]
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[\s'’]\d{3})+(?:[.,]\d*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DECLARED = re.compile(
    r"(?im)(?:no[ _]?data(?:[ _]?value)?|(?:missing|fill|null)[ _]?value)s?"
    r"[ \t:=,;\"]+([-+]?\d[\d.]*(?:e[-+]?\d+)?)[ \t,;\"]*$"
)
# Fortran writes 1.5D-03, and drops the letter from 1.5-103.
_FORTRAN = re.compile(r"(?<=[\d.,])[dDqQ](?=[+-]?\d+$)|(?<=[.,]\d)(\d*)(?=[+-]\d{3}$)")


def to_number(cell: str) -> tuple[float, str]:
    """The cell's value and its decimal mark: ".", ",", "" for none, or "?" for one like 1,234.

    Raises ValueError for text.
    """
    text = cell.split(" #")[0].strip().translate(_PLAIN)
    if text.casefold() in MISSING:
        return np.nan, ""
    if "_" in text or len(text) > 400:
        raise ValueError(text)
    for pattern, separator, mark in _GROUPED:
        if pattern.fullmatch(text):
            return float(text.replace(separator, "").replace(",", ".")), mark
    mark = "?" if _THOUSANDS.fullmatch(text) else "," if "," in text else "." * ("." in text)
    if _SPACED.fullmatch(text):
        text = re.sub(r"[\s'’]", "", text)
    return float(_FORTRAN.sub(r"\1e", text).replace(",", ".")), mark


def is_number(cell: str) -> bool:
    try:
        return not np.isnan(to_number(cell)[0])
    except ValueError:
        return False


def _floats(cells: Sequence[str]) -> NDArray:
    """orjson rounds as Python does and is many times faster, but knows fewer spellings."""
    text = ",".join(cells).encode()
    if not (letters := text.translate(None, b"0123456789.eE+-, ")).replace(b"nan", b""):
        with suppress(orjson.JSONDecodeError):
            parsed = orjson.loads(b"[%b]" % (text.replace(b"nan", b"null") if letters else text))
            if len(parsed) == len(cells):
                return np.array(parsed, dtype=float)
    return np.array(cells, dtype=float)


@dataclass
class Numbers:
    """Converts the columns of one file, and remembers where it first met each decimal mark.

    `words` are further texts that mean "no value".
    """

    origin: str
    words: Collection[str] = ()
    seen: dict[str, str] = field(default_factory=dict)

    def convert(self, cells: Sequence[str], lines: NDArray, header: str) -> NDArray:
        joined = "".join(cells)
        if "_" not in joined and not ("," in joined and "." in joined):
            plain = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
            with suppress(ValueError):
                values = _floats(plain if all(plain) else [cell or "nan" for cell in plain])
                self._meet_marks(cells, lines, joined)
                return values
        return np.array([self._one(*each, header) for each in zip(cells, lines, strict=True)])

    def check_marks(self, delimiter: str) -> None:
        """Refuse a table in which 1,234 or 1.234 could have been meant as a thousand."""
        comma = self.seen.get(",") or self.seen.get("?")
        remedy = "Save the numbers with one decimal mark and no thousands separators."
        if comma and "." in self.seen:
            raise InputError(f"{self.origin} mixes {self.seen['.']} with {comma}. {remedy}")
        if comma and "," not in self.seen and delimiter != ";":
            raise InputError(f"{self.origin}: {comma} may hold decimals or thousands. {remedy}")

    def _meet_marks(self, cells: Sequence[str], lines: NDArray, joined: str) -> None:
        for mark in ".,":
            if mark in joined:
                for cell, line in zip(cells, lines, strict=True):
                    if mark in self.seen:
                        break
                    self._one(cell, line, "")

    def _one(self, cell: str, line: int, header: str) -> float:
        if self.words and cell.strip().casefold() in self.words:
            return np.nan
        try:
            value, mark = to_number(cell)
        except ValueError:
            raise InputError(
                f"{self.origin}, line {line}: {cell.strip()[:40]!r} in column {header!r} is not a "
                "number. Correct it, empty the cell, or start the line with # to skip it. If it "
                'marks a gap, give it as missing = "…" under [data].'
            ) from None
        if mark not in self.seen:
            self.seen[mark] = f"{cell.strip()!r} (line {line})"
        return value


def declared_marks(lines: Sequence[str]) -> list[float]:
    """The marks for no value that a title declares, as in "NODATA_value -9999"."""
    found = re.findall(_DECLARED, "\n".join(lines))
    return [to_number(text)[0] for text in found if is_number(text)]
