"""Refuse a table that cannot fit, before reading it."""

from pathlib import Path

from matrixid.errors import InputError
from matrixid.memory import available_memory

MAX_ROWS = 200_000_000
#: Memory for one row of a text table, from reading it to handing it to its rank.
ROW_BYTES = 200
_SAMPLES, _SAMPLE_BYTES = 16, 1 << 16


def check_rows(rows: float, origin: str, bytes_each: float = ROW_BYTES, what: str = "rows") -> None:
    if rows * bytes_each < 1 << 24:
        return
    memory = available_memory()
    if rows > (limit := min(MAX_ROWS, memory // bytes_each)):
        raise InputError(
            f"{origin} has about {rows:,.0f} {what}, but the limit is {limit:,.0f} with "
            f"{memory / 1e9:.3g} GB of memory free. Thin the readings, or use a larger machine."
        )


def estimate_lines(path: Path) -> float:
    """The number of lines, from samples all along the file."""
    size, samples = path.stat().st_size, []
    with path.open("rb") as stream:
        for start in range(0, size, max(size // _SAMPLES, _SAMPLE_BYTES)):
            stream.seek(start)
            samples.append(stream.read(_SAMPLE_BYTES))
    text = b"".join(samples)
    return size * max(text.count(b"\n"), text.count(b"\r")) / max(len(text), 1)
