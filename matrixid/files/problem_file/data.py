"""Settle on rank 0 which experiments there are, and give each its wells and readings."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from math import isclose
from pathlib import Path

from mpi4py import MPI

from matrixid.errors import Caution, InputError, suggest
from matrixid.files.inputs import Inputs
from matrixid.files.problem_file.data_files import DataFiles, Given, read_options
from matrixid.files.problem_file.document import Section
from matrixid.files.readings.arrays import MeshArray
from matrixid.files.readings.names import match
from matrixid.files.readings.options import Options
from matrixid.files.readings.outline import Outline, outline
from matrixid.files.readings.series import read_series
from matrixid.files.readings.sliced import SlicedFields
from matrixid.files.readings.times import check_span
from matrixid.files.tables.table import MAX_NAMES
from matrixid.problem import Well


@dataclass
class Entry:
    """An experiment as the files give it. `section` is the index of its [[experiment]]."""

    name: str = ""
    section: int | None = None
    wells: list[Well] = field(default_factory=list)
    readings: Given | None = None
    is_image: bool = False
    origin: str = ""


class DataReader:
    def __init__(
        self,
        document: Section,
        dim: int,
        elevation: float,
        inputs: Inputs,
        need_data: bool,
        comm: MPI.Comm,
    ) -> None:
        self.elevation = elevation
        self.data, self.sections = document.table("data"), document.tables("experiment")
        self.dim, self.inputs, self.need_data = dim, inputs, need_data
        self.transient = "storage" in document.table("equation")
        self.symbols = {*document.get("parameters", {}), *["t"] * self.transient}
        self.comm, self.fields = comm, SlicedFields(comm, inputs)
        films = max(sum("data" in each for each in self.sections), 1)
        self.files = DataFiles(inputs, films, self.fields)
        self.entries: dict[str, Entry] = {}

    def read(self) -> list[Entry]:
        """The entries on every rank. Only rank 0's have readings, unless those are spread.

        Collective.
        """
        entries = self.fields.on_root(self._read) or []
        bare = [(replace(each, readings=None), self.fields.key(each.readings)) for each in entries]
        bare = self.comm.bcast(bare)
        return entries or [replace(each, readings=self.fields.arrays.get(k)) for each, k in bare]

    def _read(self) -> list[Entry]:
        defaults = Options(self.dim, self.transient, self.need_data, self.symbols)
        self.inputs.options[None] = read_options(self.data, defaults)
        self._declare()
        if "wells" in self.data:
            self._add_wells()
        own = {name for name, entry in self.entries.items() if self._own_file(entry)}
        if "file" in self.data:
            self._add_shared([name for name in self.entries if name not in own], own)
        for entry in self.entries.values():
            if section := self._own_file(entry):
                self._add_own(entry, section)
        entries = list(self.entries.values()) or [Entry()]
        if self.need_data:
            for entry in entries:
                self._require_readings(entry)
                self._check_times(entry)
            self._check_twins(entries)
        return entries

    def _declare(self) -> None:
        if len(self.sections) > MAX_NAMES:
            raise InputError(f"{self.data.origin} has over {MAX_NAMES:,} experiments. Give fewer.")
        for k, section in enumerate(self.sections):
            name = str(section.get("name", f"e{k + 1}" if len(self.sections) > 1 else ""))
            if name in self.entries:
                raise InputError(
                    f"{section.place('name')}: two experiments are named {name!r}. "
                    "Give each its own name."
                )
            options = read_options(section, self.inputs.options_of(None))
            self.inputs.options |= {k: options, name: options}
            wells = [self._well(well, k) for well in section.tables("wells")]
            self.entries[name] = Entry(name, k, wells)

    def _well(self, section: Section, experiment: int) -> Well:
        at = section["at"]
        if self.dim == 2 and len(at) == 3 and isclose(at[2], self.elevation, rel_tol=1e-6):
            at = at[:2]
        if len(at) != self.dim:
            raise InputError(
                f"{section.place('at')}: the mesh is {self.dim}D. Give {self.dim} coordinates."
            )
        given = {key: value for key, value in section.values.items() if key != "at"}
        if isinstance(section["rate"], dict):
            log = section.table("rate")
            with section.blame("rate"):
                given["rate"] = read_series(log["file"], log.get("column"), self.inputs, experiment)
        periods = [key for key in ("start", "stop") if key in section]
        if dated := [key for key in periods if not isinstance(section[key], int | float)]:
            clock, cells = (
                self.inputs.options_of(experiment).clock,
                [str(section[k]) for k in dated],
            )
            times = clock.seconds(cells, lambda k: section.place(dated[k]), self.inputs.notes)
            given |= dict(zip(dated, times, strict=True))
        with section.blame():
            return Well(tuple(map(float, at)), **given)

    def _add_wells(self) -> None:
        found, origin = self.files.wells(self.data, self.entries)
        declared = dict(self._adopt(found, list(self.entries), origin))
        for name, wells in found.items():
            known = match(name, declared) if name else next(iter(declared), "")
            entry = self.entries.setdefault(known or name, Entry(name, origin=origin))
            if any(well.point == other.point for well in entry.wells[:100] for other in wells):
                self.inputs.notes.append(
                    f"{entry.name!r} has two wells at one place. Their rates add up."
                )
            entry.wells += wells

    def _add_shared(self, waiting: list[str], own: Collection[str]) -> None:
        alone = waiting[0] if len(waiting) == 1 else None
        options = self.inputs.options_of(alone)
        found, is_image = self.files.readings(self.data, "file", list(self.entries), options)
        if not found:
            return
        origin = Path(self.data["file"]).name
        if not self.entries:
            self.entries = {name: Entry(name) for name in found}
            waiting = list(found)
        if "" in found and not self.need_data:  # sensors that serve every experiment
            found = dict.fromkeys(waiting, found[""])
        takers = self._adopt(found, waiting, origin)
        for name, readings in found.items():
            known = match(name, self.entries) if name else next(iter(takers), None)
            if known in own or (known is None and not name):
                self.inputs.notes.append(
                    f"{origin}: its readings{f' of {name!r}' * bool(name)} give way to the "
                    "experiment's own data."
                )
            elif known is None:
                raise InputError(
                    f"{_start(readings)}: there is no experiment {name!r}. Correct the name, or "
                    f"define it by [[experiment]] or in the wells. {suggest(name, self.entries)}"
                )
            elif takers[known].readings is not None:
                raise InputError(
                    f"{_start(readings)}: {name!r} is a second spelling of {known!r}. "
                    "Spell each experiment in one way."
                )
            else:
                takers[known].readings, takers[known].is_image = readings, is_image

    def _adopt(self, found: Collection[str], names: list[str], origin: str) -> dict[str, Entry]:
        """The entries of these names, after a lone unnamed one has taken the file's name."""
        if "" in found and len(names) > 1:
            raise InputError(
                f"{origin} does not say which of the {len(names)} experiments it belongs to. "
                "Add a column 'experiment', name columns or arrays after the experiments, or give "
                "each its own data."
            )
        if names == [""]:
            if len(found) > 1:
                first, second, *_ = found
                raise InputError(
                    f"{origin} has the experiments {first!r} and {second!r}, but the problem file "
                    "has one without a name. Give each an [[experiment]] with its name."
                )
            entry = self.entries.pop("")
            entry.name = next(iter(found))
            self.entries[entry.name], names = entry, [entry.name]
        return {name: self.entries[name] for name in names}

    def _own_file(self, entry: Entry) -> Section | None:
        section = None if entry.section is None else self.sections[entry.section]
        return section if section is not None and "data" in section else None

    def _add_own(self, entry: Entry, section: Section) -> None:
        options = self.inputs.options_of(entry.section)
        found, entry.is_image = self.files.readings(section, "data", list(self.entries), options)
        name = match(entry.name, found)
        if name is None and len(found) == 1:
            (only,) = found
            name = only if match(only, self.entries) is None else None
        if name is not None:
            entry.readings = found[name]
        elif found:
            raise InputError(
                f"{section.place('data')}: {section['data']} has no readings of {entry.name!r}. "
                f"Name the experiment as the file does. {suggest(entry.name, found)}"
            )

    def _check_times(self, entry: Entry) -> None:
        if entry.readings is None or (times := getattr(entry.readings, "times", None)) is None:
            return
        origin, notes = entry.readings.origin, self.inputs.notes
        begins = min((well.start for well in entry.wells), default=0.0)
        check_span(times, max(begins, 0), origin, notes)
        if times.min() < 0:
            notes.append(f"{origin} has readings before t = 0. They show the initial state.")
        for well in (well for well in entry.wells if well.stop <= 0):
            notes.append(Caution(f"The well at {well.point} stops before t = 0. Check its times."))

    def _check_twins(self, entries: list[Entry]) -> None:
        seen: dict[tuple, Entry] = {}
        for entry in entries:
            digest = entry.readings and _outline(entry.readings).digest
            if digest and (twin := seen.setdefault(digest, entry)) is not entry:
                self.inputs.notes.append(
                    Caution(
                        f"The experiments {twin.name!r} and {entry.name!r} have identical "
                        "readings. Check that one is no copy of the other."
                    )
                )
                return

    def _require_readings(self, entry: Entry) -> None:
        if entry.readings is not None and not _outline(entry.readings).is_empty:
            return
        label = f"experiment {entry.name!r}" if entry.name else "the experiment"
        place = entry.origin or self.data.origin
        if entry.section is not None:
            place = self.sections[entry.section].place()
        if entry.readings is not None:
            remedy = f"All its values in {entry.readings.origin} are missing: fill them in"
        elif "file" in self.data:
            remedy = f"Add them to {self.data['file']} under that name"
        else:
            raise InputError(f'{place}: {label} has no readings. Add [data] with file = "…".')
        raise InputError(f"{place}: {label} has no readings. {remedy}, or remove the experiment.")


def _outline(readings: Given) -> Outline:
    return readings.outline if isinstance(readings, MeshArray) else outline(readings.values)


def _start(readings: Given) -> str:
    lines = getattr(readings, "lines", None)
    return readings.origin if lines is None else f"{readings.origin}, line {lines[0]}"
