"""Split delimited text into cells, a block at a time, so that memory stays small."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, repeat
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.tables.dates import is_stamp
from matrixid.files.tables.numbers import is_number

MAX_LINE = 1_000_000
MAX_COLUMNS = 20_000
MAX_FOOTER = 20
DELIMITERS = ("\t", ";", ",", "|", " ")
COMMENTS = ("#", "%", "//")
#: What spreadsheets write for a formula that failed.
_ERRORS = ("#N/A", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#WERT!")
#: Rows as their line numbers and their cells, column by column.
Block = tuple[NDArray, Sequence[Sequence[str]]]


def is_comment(text: str) -> bool:
    text = text.lstrip()
    return text.startswith(COMMENTS) and not text.startswith(_ERRORS)


def split(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    """The cells of each row. A space as delimiter stands for any run of blanks."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    elif strict:  # blanks after a closing quote are harmless
        padding = re.compile(f'(?<=") +(?={re.escape(delimiter)}|$)')
        lines = (padding.sub("", line) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def join_stamps(cells: list[str], width: int) -> list[str]:
    """Make one cell again of a date and its time that spaces have split, in a row too long."""
    cells = list(cells)
    for k in reversed(range(1, len(cells))):
        if len(cells) > width and re.match(r"\d\d?:\d\d|[AaPp][Mm]$", cells[k]):
            cells[k - 1 : k + 1] = [" ".join(cells[k - 1 : k + 1])]
    return cells


@dataclass
class Rows:
    """The rows under a header, each brought to the header's width. Each needs `needed` cells."""

    origin: str
    width: int
    delimiter: str
    header: Sequence[str]
    starts_with_name: bool
    needed: int
    short: list[int] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    footer: list[tuple[int, list[str]]] = field(default_factory=list)

    def from_text(self, stream: TextIO, line: int) -> Iterator[Block]:
        """Read on from a stream that has given `line` lines."""
        self.line = line
        while text := stream.read(1 << 19):
            lines = (text + read_line(stream, self.origin)).removesuffix("\n").split("\n")
            if not "".join(lines).strip():
                self.line += len(lines)
            elif columns := self._regular(lines):
                self._refuse_footer()
                yield np.arange(self.line + 1, self.line + len(lines) + 1), columns
                self.line += len(lines)
            else:
                yield from self.from_cells(self._irregular(lines, stream))

    def from_cells(self, rows: Iterable[tuple[int, list[str]]]) -> Iterator[Block]:
        kept = []
        for line, cells in rows:
            if not "".join(cells).strip(" \t-=_`+:"):
                continue
            if self._is_header(cells):
                self.repeats.append(line)
            elif self._is_remark(cells) and len(self.footer) < MAX_FOOTER:
                self.footer.append((line, cells))
            else:
                self._refuse_footer()
                kept.append((line, self._fit(line, cells)))
        if kept:
            lines, fitted = zip(*kept, strict=True)
            yield np.array(lines), list(zip(*fitted, strict=True))

    def notes(self) -> Iterator[str]:
        for lines, what in (
            (self.short, "end early, and their last cells count as empty"),
            (self.skipped, "are commented out"),
            (self.repeats, "repeat the header: the rows above and below are one table"),
            ([line for line, _ in self.footer], "hold text under the table, and were skipped"),
        ):
            if lines:
                yield f"{self.origin}: {len(lines):,} row(s), from line {lines[0]}, {what}."

    def _regular(self, lines: list[str]) -> list[list[str]] | None:
        """Split in one go a block that has only full, plain rows."""
        delimiter = self.delimiter
        if delimiter == " ":
            lines = list(map(" ".join, map(str.split, lines)))
        text = "\n".join(["", *lines, ""])
        oddities = (*'"#%\x1a\ufeff', "//")
        if set(map(str.count, lines, repeat(delimiter))) != {self.width - 1}:
            return None
        if any(odd in text for odd in oddities) or re.search(r"\n[ \t;,|]*\n", text):
            return None
        if f"\n{delimiter.join(self.header)}" in text:
            return None
        cells = delimiter.join(lines).split(delimiter)
        return [cells[k :: self.width] for k in range(self.width)]

    def _irregular(self, lines: list[str], stream: TextIO) -> Iterator[tuple[int, list[str]]]:
        last = self.line + len(lines)
        start = 0  # the line on which the current row began

        def feed() -> Iterator[str]:
            nonlocal start
            # A quoted cell may hold line breaks, and so run on beyond the block.
            more = iter(lambda: read_line(stream, self.origin), "")
            for text in chain((line + "\n" for line in lines), more):
                self.line += 1
                if not start and is_comment(text):
                    self.comment(self.line, text.split(self.delimiter))
                    text = ""
                start = start or self.line
                yield text.strip("\x1a\ufeff") if text.strip("\x1a\n") else ""

        try:
            for cells in split(feed(), self.delimiter, strict=True):
                yield start, cells
                start = 0
                if self.line >= last:
                    return
        except csv.Error:
            raise InputError(
                f"{self.origin}, line {start}: a quotation mark is unmatched or a cell is huge. "
                "Correct the row."
            ) from None

    def comment(self, line: int, cells: Sequence[str]) -> None:
        """Take note of a comment that looks like a row."""
        if len(cells) != self.width or sum(map(is_number, cells)) < 2:
            return
        if self.starts_with_name and re.match(r"#\d", cells[0].strip()):
            raise InputError(
                f"{self.origin}, line {line}: {cells[0].strip()[:40]!r} may be a name or start a "
                "comment. Put ' before a name, or a space after the # of a comment."
            )
        self.skipped.append(line)

    def _is_header(self, cells: list[str]) -> bool:
        first = cells[0].strip() == self.header[0]
        return first and [cell.strip() for cell in cells[: self.width]] == self.header

    def _is_remark(self, cells: list[str]) -> bool:
        """Whether the row is a line of text, as a footer is."""
        if self.delimiter == " ":
            return cells[0][:1].isalpha() and sum(map(is_number, cells)) < 2
        return not ("".join(cells[1:]).strip() or is_number(cells[0]) or _is_logged(cells[0]))

    def _refuse_footer(self) -> None:
        """Text with rows under it may start another experiment, so it cannot be skipped."""
        for line, cells in self.footer:
            raise InputError(
                f"{self.origin}, line {line}: {' '.join(cells).strip()[:40]!r} stands among the "
                "rows. Remove it, or start it with # to skip it. Experiments go in a column."
            )

    @property
    def _least(self) -> int:
        return 0 if self.delimiter == "\t" else self.needed  # editors trim tabs from a line's end

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        if len(cells) > self.width and self.delimiter == " ":
            cells = join_stamps(cells, self.width)
        if len(cells) == self.width:
            return cells
        if len(cells) > self.width:
            extra = cells[self.width :]
            # Beyond the last column a remark is harmless, but a number means shifted cells.
            shifted = self.delimiter == " " or any(map(is_number, extra))
            if is_comment(extra[0]) or not shifted:
                return cells[: self.width]
        elif self.delimiter != " " and len(cells) >= max(self.width / 2, self._least):
            self.short.append(line)
            return cells + [""] * (self.width - len(cells))
        remedies = {
            ",": "Correct it. With decimal commas, separate the cells by semicolons.",
            " ": "Write NaN for a missing value, and quote names that have spaces.",
        }
        raise InputError(
            f"{self.origin}, line {line} has {len(cells)} cell(s), but the table has {self.width} "
            f"columns. {remedies.get(self.delimiter, 'Correct it, or start it with # to skip it.')}"
        )


def _is_logged(cell: str) -> bool:
    """Whether a lone cell is the time of a row in which every sensor has a gap."""
    return cell.strip()[:1].isdigit() and is_stamp(cell)


def read_line(stream: TextIO, origin: str) -> str:
    line = stream.readline(MAX_LINE + 1)
    if len(line) > MAX_LINE:
        raise InputError(f"{origin} has a line of over {MAX_LINE:,} characters. Give a table.")
    return line
