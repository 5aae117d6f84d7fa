"""The files that one problem reads: where they are, their checksums, and the readers' notes."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path

from matrixid.errors import InputError
from matrixid.files.readings.options import Options
from matrixid.files.text import require_file


@dataclass
class Inputs:
    """Used on rank 0. `length` and `time` are the units that tables last gave, with their names.

    `options` holds those of [data] under None, and each experiment's under its index and name.
    """

    folder: Path
    notes: list[str] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    length: tuple[str, str] | None = None
    time: tuple[str, str] | None = None
    options: dict[str | int | None, Options] = field(default_factory=lambda: {None: Options()})

    def options_of(self, experiment: str | int | None) -> Options:
        return self.options.get(experiment, self.options[None])

    def locate(self, given: str) -> tuple[Path, str | None]:
        """The path that a problem file means, and the sheet after a workbook's #."""
        if any(ord(character) < 32 for character in given):
            raise InputError(
                f"The path {given!r} has a control character, which a backslash makes between "
                "double quotes. Write the path with / instead."
            )
        name, mark, sheet = given.partition("#")
        if not mark or not name.lower().endswith((".xlsx", ".xlsm")):
            name, sheet = given, ""
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (this one never raises)
        if not os.path.exists(path):  # noqa: PTH110
            path = self.folder / os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111
        return path, sheet or None

    def has(self, given: str) -> bool:
        return os.path.exists(self.locate(given)[0])  # noqa: PTH110

    def use(self, path: Path) -> Path:
        self.paths.append(require_file(path))
        return path

    def meet_length(self, unit: str, origin: str) -> None:
        """Refuse a unit of length that differs from the last one."""
        if self.length and self.length[0] != unit:
            raise InputError(
                f"{origin} is in {unit!r}, but {self.length[1]} is in {self.length[0]!r}. "
                "Units are not converted: give all positions in the mesh's unit."
            )
        if not self.length:
            self.notes.append(f"Positions are in {unit!r}. The mesh must be in the same unit.")
        self.length = unit, origin

    def meet_time(self, unit: str, origin: str) -> None:
        """Refuse a unit of time that differs from the last one."""
        if self.time and self.time[0] != unit:
            raise InputError(
                f"{origin} counts in {unit!r}, but {self.time[1]} in {self.time[0]!r}. "
                "Units are not converted: give all times and rates in one unit of time."
            )
        if not self.time:
            self.notes.append(f"Times are in {unit!r}. Rates and Q are per that unit too.")
        self.time = unit, origin

    def checksums(self) -> dict[str, str]:
        sums = {}
        for path in dict.fromkeys(self.paths):
            name = path.relative_to(self.folder) if path.is_relative_to(self.folder) else path
            with path.open("rb") as stream:
                sums[str(name)] = hashlib.file_digest(stream, "sha256").hexdigest()
        return sums
