"""Printing: from one rank, with users' text kept as text, and never at the cost of a run."""

import os
import sys
import warnings
from collections.abc import Iterable
from io import TextIOWrapper
from pathlib import Path
from typing import TextIO

from mpi4py import MPI

from matrixid.errors import Caution


def set_up() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if MPI.COMM_WORLD.rank:  # also quiets the help and the usage errors
        sys.stdout = sys.stderr = Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
    warnings.showwarning = lambda message, *_: warn(str(message))  # type: ignore[assignment]


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def write(text: str, stream: TextIO) -> None:
    """Write at once. After a closed pipe or a log on a full disk, write to nowhere."""
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(text: str = "") -> None:
    if MPI.COMM_WORLD.rank == 0:
        write(printable(text) + "\n", sys.stdout)


def warn(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        clear = "\r\x1b[K" if sys.stderr.isatty() else ""  # a progress line may stand there
        write(f"{clear}Warning: {printable(text)}\n", sys.stderr)


def say_labelled(lines: Iterable[tuple[str, str]]) -> None:
    for label, text in lines:
        say(f"{label + ':':<12} {text}")


def say_notes(notes: Iterable[str]) -> None:
    say_labelled(("Warning" if isinstance(note, Caution) else "Note", note) for note in notes)
