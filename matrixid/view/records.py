"""The rows of `fit.csv`, sorted by experiment, sensor and time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.files.results.stored import Stored

#: As many places in a plane, read at the same times, are the pixels of a film.
_FEWEST_PIXELS = 100


@dataclass(frozen=True, eq=False)
class Record:
    """One experiment's readings, less the missing ones.

    Attributes:
        summary: Its entry in the summary's `experiments`.
        rows: Its rows of the `table`, sensor by sensor, and `starts` where each sensor's begin.
        ends: Each sensor's place, and then each one's reference if there are any.
    """

    summary: dict[str, Any]
    table: dict[str, NDArray]
    rows: NDArray
    starts: NDArray
    ends: list[NDArray]

    @property
    def name(self) -> str:
        return self.summary["name"]

    @property
    def places(self) -> NDArray:
        return self.ends[0]

    def __getitem__(self, column: str) -> NDArray:
        return self.table[column][self.rows]

    def of_sensor(self, k: int) -> NDArray:
        """One sensor's rows of the table, in the order of time."""
        return self.rows[self.starts[k] : self.starts[k + 1] if k + 1 < len(self.starts) else None]

    def means(self, values: NDArray, chosen: NDArray) -> NDArray:
        """Each sensor's mean over the chosen readings, or NaN where it has none."""
        sums = np.add.reduceat(np.where(chosen, values, 0), self.starts)
        counts = np.add.reduceat(chosen, self.starts)
        return sums / np.where(counts, counts, np.nan)

    @cached_property
    def times(self) -> NDArray:
        """The distinct times. A steady experiment has none."""
        return np.unique(self["t"]) if "t" in self.table else np.empty(0)

    @cached_property
    def plane(self) -> NDArray:
        """The two axes along which the sensors spread most."""
        return np.sort(np.argsort(-np.ptp(self.places, axis=0), kind="stable")[:2])

    @cached_property
    def is_sheet(self) -> bool:
        """Whether the sensors are many, and lie side by side when seen across `plane`."""
        seen = np.unique(self.places[:, self.plane] @ [1, 1j])
        spread = min(len(np.unique(seen.real)), len(np.unique(seen.imag))) > 3
        return spread and len(seen) == len(self.places) >= _FEWEST_PIXELS

    @cached_property
    def kind(self) -> str:
        """One of "full field", "film" and "sensors"."""
        together = 0 < len(self.times) * len(self.places) < 2 * len(self.rows)
        if together and self.is_sheet:
            return "film"
        return "full field" if self.summary["kind"] == "full field" else "sensors"


def records(stored: Stored) -> list[Record]:
    table, experiments, found = stored.fit, stored.summary["experiments"], []
    if not stored.summary["settings"].get("equation", {}).get("storage"):  # A steady fit ignores t.
        table = {name: column for name, column in table.items() if name != "t"}
    numbers = {each["name"]: k for k, each in enumerate(experiments)}
    owners = np.array([numbers.get(name, -1) for name in table["experiment"].tolist()], dtype=int)
    names = [
        axis + end for end in ("", "_ref") for axis in "xyz"[: stored.dim] if "x" + end in table
    ]
    for k, summary in enumerate(experiments):
        rows = np.flatnonzero((owners == k) & np.isfinite(table["u"]))
        if not len(rows):
            continue
        keys = np.nan_to_num([table[name][rows] for name in names], nan=np.inf)
        order = np.lexsort([table["t"][rows] if "t" in table else rows, *keys[::-1]])
        keys = keys[:, order]
        starts = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
        ends = np.hsplit(keys[:, starts].T, len(names) // stored.dim)
        found.append(Record(summary, table, rows[order], starts, ends))
    return found


def worst(found: list[Record], most: int) -> list[Record]:
    """In their own order, those whose residual is largest for their readings."""
    ranked = sorted(found, key=lambda each: -(each.summary["relative"] or 0))
    return [each for each in found if each in ranked[:most]]
