"""What the problem file says about reading its data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matrixid.files.tables.clock import Clock
from matrixid.files.tables.numbers import is_number, to_number


@dataclass(frozen=True, eq=False)
class Options:
    """The keys of [data], after an experiment's own have overridden them.

    `symbols` are the names that make a cell an expression. A simulation needs no values.
    """

    dim: int = 2
    transient: bool = False
    need_values: bool = True
    symbols: Collection[str] = ()
    clock: Clock = field(default_factory=Clock)
    columns: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[float | str] = ()
    sensors: str | None = None
    extent: Sequence[Sequence[float]] | None = None
    times: Any = None
    face: str | int | None = None
    noise: float | str | None = None

    @property
    def marks(self) -> list[float]:
        """The numbers that are declared to mean "no value"."""
        return [to_number(text)[0] for text in map(str, self.missing) if is_number(text)]

    @property
    def words(self) -> set[str]:
        """The texts that are declared so."""
        return {text.strip().casefold() for text in map(str, self.missing) if not is_number(text)}
