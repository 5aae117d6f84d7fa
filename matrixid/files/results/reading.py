"""Reading a saved result back, on the calling rank alone."""

import csv
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
import orjson
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.folder import recover
from matrixid.files.results import vtu
from matrixid.files.results.grid import join
from matrixid.files.results.stored import FORMAT, Stored
from matrixid.files.tables.writing import unescape

#: Few enough to stay in the cache, and to be freed before the garbage collector visits them often.
_BLOCK_ROWS = 500


def read(folder: Path | str) -> Stored:
    folder = Path(folder)
    with suppress(OSError):  # a folder that cannot be written to can still be read
        recover(folder)
    with _explained(folder / "summary.json") as path:
        summary = json.loads(path.read_bytes())
        if summary["format"] > FORMAT:
            raise InputError(
                f"{path} has format {summary['format']}, from a later matrixid. Upgrade to open it."
            )
    whole, pieces = folder / "result.vtu", folder / "result.pvtu"
    with _explained(pieces if pieces.exists() else whole) as path:
        grid = vtu.read(path)
    with _explained(folder / "history.csv") as path:
        history = _read_table(path)
    with _explained(folder / "fit.csv") as path:
        fit = _read_table(path)
    return Stored(**vars(grid), summary=summary, history=history, fit=fit)


def _read_table(path: Path) -> dict[str, NDArray]:
    with path.open(encoding="utf-8-sig", newline="") as stream:
        rows = csv.reader(stream)
        names = next(rows)
        blocks = [{name: _column(name, ()) for name in names}]
        while block := list(islice(rows, _BLOCK_ROWS)):
            columns = zip(names, zip(*block, strict=True), strict=True)
            blocks.append({name: _column(name, cells) for name, cells in columns})
    return join(blocks)


def _column(name: str, cells: Sequence[str]) -> NDArray:
    if name == "experiment":
        return np.array(list(map(cache(unescape), cells)), dtype=object)
    if name in ("used", "outlier"):
        return np.array([cell.lower() == "true" for cell in cells], dtype=bool)
    kind = int if name in ("iteration", "linear_iterations") else float
    with suppress(ValueError):  # orjson is fastest, but knows neither gaps nor infinity
        return np.array(orjson.loads(f"[{','.join(cells)}]"), dtype=kind).reshape(len(cells))
    return np.array([cell or "nan" for cell in cells], dtype=kind)


@contextmanager
def _explained(path: Path) -> Iterator[Path]:
    try:
        yield path
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot open {error.filename or path}: {error.strerror}. "
            "Name a folder that `matrixid run` has written."
        ) from error
    except Exception as error:  # a damaged file fails in a dozen ways
        raise InputError(
            f"{path} is damaged, or was saved by another program ({error!r}). Repeat the run."
        ) from error
