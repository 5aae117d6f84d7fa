"""Open the files that [data] and the experiments name, each with the reader that suits it."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from matrixid.errors import InputError
from matrixid.files.inputs import Inputs
from matrixid.files.meshes.formats import SUFFIXES
from matrixid.files.problem_file.document import Section
from matrixid.files.readings.arrays import MeshArray, mesh_arrays
from matrixid.files.readings.pixels import read_pixels
from matrixid.files.readings.tabular import table_readings, table_wells
from matrixid.files.tables.layout import NoHeaderError
from matrixid.files.tables.table import open_table
from matrixid.problem import Readings, Well

Given = Readings | MeshArray


class DataFiles:
    def __init__(self, data: Section, dim: int, inputs: Inputs, need_data: bool) -> None:
        self.data, self.dim, self.inputs, self.need_data = data, dim, inputs, need_data
        self.columns = data.get("columns", {})
        self._read: dict[str, tuple[Mapping[str, Given], bool]] = {}

    def wells(self, names: Collection[str]) -> tuple[dict[str, list[Well]], str]:
        """The wells by experiment, and the name of their table."""
        path, sheet = self._locate(self.data, "wells")
        notes, columns = self.inputs.notes, self.columns
        table = open_table(path, notes, sheet=sheet, columns=columns, role="rate", names=names)
        return table_wells(table, columns, self.dim, self.inputs), table.origin

    def readings(
        self, section: Section, key: str, names: list[str]
    ) -> tuple[Mapping[str, Given], bool]:
        """A file's readings by experiment, and whether it is an image or a field."""
        with section.blame(key):
            if not self.need_data and not self.inputs.has(section[key]):
                self.inputs.notes.append(f"There is no {section[key]} yet to take positions from.")
                return {}, False
        if section[key] not in self._read:
            self._read[section[key]] = self._read_file(*self._locate(section, key), names)
        return self._read[section[key]]

    def _read_file(
        self, path: Path, sheet: str | None, names: list[str]
    ) -> tuple[Mapping[str, Given], bool]:
        columns, inputs, extent = self.columns, self.inputs, self.data.get("extent")
        if path.suffix.lower() in SUFFIXES:
            return mesh_arrays(path, names, columns, self.dim, inputs), True
        try:
            if path.suffix.lower() == ".npy":
                raise NoHeaderError(
                    f"{path.name} is a grid of pixels. Give its extent under [data]."
                )
            table = open_table(path, inputs.notes, sheet=sheet, columns=columns, names=names)
        except NoHeaderError:
            if extent is None:
                raise
            if self.dim != 2 or not np.diff(extent, axis=0).all():
                raise InputError(
                    f"{self.data.place('extent')}: a grid of pixels needs a 2D mesh, and two "
                    "corners that differ in x and in y."
                ) from None
            return {"": read_pixels(path, sheet, extent, inputs.notes)}, True
        named = [name for name in names if name]
        found = table_readings(table, named, columns, self.dim, inputs, need_values=self.need_data)
        return found, False

    def _locate(self, section: Section, key: str) -> tuple[Path, str | None]:
        with section.blame(key):
            path, sheet = self.inputs.locate(section[key])
            return self.inputs.use(path), sheet
