"""Open the files that [data] and the experiments name, each with the reader that suits it."""

import glob
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from matrixid.errors import InputError
from matrixid.files.inputs import Inputs
from matrixid.files.meshes.formats import SUFFIXES
from matrixid.files.problem_file.document import Section
from matrixid.files.readings.arrays import MeshArray, mesh_arrays
from matrixid.files.readings.films import is_binary_image, natural_key, open_film, open_sequence
from matrixid.files.readings.options import Options
from matrixid.files.readings.pixels import Pixels, frame_times, read_pixels
from matrixid.files.readings.sliced import SlicedFields
from matrixid.files.readings.tabular import table_readings
from matrixid.files.readings.wells import table_wells
from matrixid.files.tables.clock import Clock
from matrixid.files.tables.layout import NoHeaderError
from matrixid.files.tables.table import Table, open_table
from matrixid.problem import Readings, Well
from matrixid.problem.readings import COLUMNS

Given = Readings | MeshArray | Pixels
#: A file's readings by experiment, and whether they are an image or a field.
Found = tuple[Mapping[str, Given], bool]
_KEYS = (
    "columns",
    "sensors",
    "extent",
    "times",
    "face",
    "noise",
    "missing",
    "start",
    "date_format",
)


def read_options(section: Section, defaults: Options) -> Options:
    """The defaults themselves, unless this table overrides one."""
    if not (given := {key: section[key] for key in _KEYS if key in section}):
        return defaults
    clock = defaults.clock
    clock = Clock(given.pop("start", clock.start), given.pop("date_format", clock.form))
    if not isinstance(given.get("missing", []), list):
        given["missing"] = [given["missing"]]
    if "times" in given and not defaults.transient:
        raise InputError(
            f"{section.place('times')}: the problem is steady. Give a storage under [equation]."
        )
    return replace(defaults, clock=clock, **given)


class DataFiles:
    """Reads each file once. `films` is how many of them may have to share the memory."""

    def __init__(self, inputs: Inputs, films: int, fields: SlicedFields) -> None:
        self.inputs, self.films, self.fields = inputs, films, fields
        self._read: dict[tuple[str, Options], Found] = {}

    def wells(self, data: Section, names: Collection[str]) -> tuple[dict[str, list[Well]], str]:
        """The wells by experiment, and the name of their table."""
        (path,), sheet = self._locate(data, "wells", [])
        options = self.inputs.options_of(None)
        notes, columns = self.inputs.notes, options.columns
        table = open_table(path, notes, sheet=sheet, columns=columns, role="rate", names=names)
        return table_wells(table, options, self.inputs), table.origin

    def readings(self, section: Section, key: str, names: list[str], options: Options) -> Found:
        with section.blame(key):
            matches = self._matches(section[key])
            if not (options.need_values or matches or self.inputs.has(section[key])):
                self.inputs.notes.append(f"There is no {section[key]} yet to take positions from.")
                return {}, False
        if (known := (section[key], options)) not in self._read:
            paths, sheet = self._locate(section, key, matches)
            if matches and isinstance(options.times, dict):
                _check_numbering(paths, section[key])
            origin = section[key] if matches else paths[0].name
            self._read[known] = self._read_files(paths, sheet, origin, names, options)
        return self._read[known]

    def _read_files(
        self, paths: list[Path], sheet: str | None, origin: str, names: list[str], options: Options
    ) -> Found:
        notes, words = self.inputs.notes, options.words
        is_one_field = len(paths) == 1 and not options.transient
        if is_one_field and (arrays := self.fields.read(paths[0], names, options)):
            return arrays, True
        if (first := self._listed(paths[0], sheet, names, options)) is None:
            if len(paths) > 1:
                film = open_sequence(origin, paths, words, notes)
            else:
                film = open_film(paths[0], sheet, words, notes)
            return {"": read_pixels(film, options, notes, self.films)}, True
        found, is_image = first
        untimed = all(getattr(each, "times", None) is None for each in found.values())
        if len(paths) == 1 and not (
            untimed and options.transient and (options.need_values or options.times)
        ):
            return first
        if not untimed:
            raise InputError(
                f"{origin} names several logs. Join them, or give each its experiment."
            )
        if len(paths) == 1 and not options.need_values and isinstance(options.times, list):
            paths = paths * len(options.times)  # sensors to simulate at each time
        frames: dict[str, list[Readings]] = {}
        for path, time in zip(paths, frame_times(origin, len(paths), options), strict=True):  # type: ignore[arg-type]
            listed = first if path is paths[0] else self._listed(path, sheet, names, options)
            if listed is None:
                raise InputError(f"{path.name} has no header, unlike {paths[0].name}. Add it.")
            for name, each in listed[0].items():
                readings = each.readings() if isinstance(each, MeshArray) else each
                frames.setdefault(name, []).append(replace(readings, times=time))  # type: ignore[arg-type]
        return {name: _joined(parts, origin) for name, parts in frames.items()}, is_image

    def _listed(
        self, path: Path, sheet: str | None, names: list[str], options: Options
    ) -> Found | None:
        """The readings of a file that says where they are, or None for a grid of pixels."""
        if path.suffix.lower() in SUFFIXES:
            return mesh_arrays(path, names, options, self.inputs), True
        if is_binary_image(path) or not (table := self._table(path, sheet, names, options)):
            return None
        return table_readings(table, list(filter(None, names)), options, self.inputs), False

    def _table(
        self, path: Path, sheet: str | None, names: list[str], options: Options
    ) -> Table | None:
        failure = None
        for timed in (False, True) if options.extent is None or options.sensors else (False,):
            notes: list[str] = []
            try:
                table = open_table(
                    path, notes, sheet=sheet, columns=options.columns, names=names, timed=timed
                )
            except NoHeaderError as error:
                failure = error if options.sensors else failure or error
                continue
            if timed and not options.sensors:
                raise InputError(
                    f"{failure} For a column for each sensor, list name,x,y in a file, and give "
                    'sensors = "…" there.'
                )
            self.inputs.notes += notes
            return table
        if failure and options.extent is None:
            raise failure
        return None

    def _matches(self, given: str) -> list[Path]:
        """The files of a pattern, in natural order."""
        if self.inputs.has(given) or not glob.has_magic(given):
            return []
        pattern = str(Path(given.replace("\\", "/")).expanduser())
        found = glob.glob(pattern, root_dir=self.inputs.folder)  # noqa: PTH207 (it may be absolute)
        return sorted((self.inputs.folder / name for name in found), key=natural_key)

    def _locate(
        self, section: Section, key: str, matches: list[Path]
    ) -> tuple[list[Path], str | None]:
        with section.blame(key):
            path, sheet = self.inputs.locate(section[key])
            return [self.inputs.use(each) for each in matches or [path]], sheet


def _check_numbering(paths: list[Path], pattern: str) -> None:
    """A lost or stray file would give all later frames the wrong time."""
    keys = list(map(natural_key, paths))
    counters = [each for each in list(zip(*keys, strict=False))[1::2] if len(set(each)) > 1]
    # Names with several changing numbers hold clock times, whose steps look uneven.
    steps = np.diff(counters[0]) if len(counters) == 1 else np.zeros(len(paths) - 1)
    least = min(steps, default=0)
    for k, step in enumerate(steps, start=1):
        if step != least or (counters and keys[k][::2] != keys[0][::2]):
            raise InputError(
                f"{pattern}: {paths[k].name} follows {paths[k - 1].name}, which breaks the even "
                "numbering. Add or remove files, or give times as a list."
            )


def _joined(frames: list[Readings], origin: str) -> Readings:
    arrays: dict[str, Any] = {}
    for name in COLUMNS:
        parts = [getattr(frame, name) for frame in frames]
        if len(held := [part for part in parts if part is not None]) == len(parts):
            arrays[name] = np.concatenate(held)
        elif held:
            raise InputError(f"Only some files of {origin} have a {name}. Give it in all or none.")
    return Readings(**arrays, origin=origin)
