"""What the values of a problem file mean: expressions, cell arrays, tables and logs."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.files.inputs import Inputs
from matrixid.files.problem_file.document import Section
from matrixid.files.problem_file.samples import Samples, read_samples
from matrixid.files.readings.series import is_series, read_series
from matrixid.meshing.domain import Domain
from matrixid.parallel import on_root, total
from matrixid.problem import Boundary, Equation, Formula, Group, Parameter, Series, Value, binding
from matrixid.problem.boundary import BOUNDARY_VALUES
from matrixid.problem.expressions import AXES, Expression


class Fields:
    """Gives the problem file's values their meaning on one mesh. Everything is collective."""

    def __init__(
        self,
        document: Section,
        parameters: Mapping[str, Parameter | float],
        domain: Domain,
        inputs: Inputs,
    ) -> None:
        self.document, self.parameters = document, parameters
        self.domain, self.inputs, self.comm = domain, inputs, domain.mesh.comm
        self.dim, self.unbounded = domain.mesh.geometry.dim, "unbounded" in document.table("mesh")
        self.box = binding.reference_box(domain.mesh, self.unbounded)
        self.transient = "storage" in document.table("equation")
        scalars = {k: a for k, a in domain.cell_data.items() if a.shape[1:] in ((), (1,))}
        self.arrays = {name: a.ravel() for name, a in scalars.items() if name not in AXES}

    def equation(self) -> Equation:
        section = self.document.table("equation")
        given: dict[str, Any] = {k: self.field(section, k, everywhere=True) for k in section.values}
        with section.blame():
            return Equation(**given)

    def boundary(self, section: Section) -> Boundary:
        where = self._where(section)
        in_cells = isinstance(where, Group) and where.dim == self.dim
        given: dict[str, Any] = {}
        for key in filter(section.__contains__, BOUNDARY_VALUES):
            if in_cells and key != "value":
                raise InputError(
                    f"{section.place(key)}: where selects cells, on which only a value can be "
                    "fixed. Select a part of the boundary, or give a source."
                )
            given[key] = self.field(section, key, in_cells=in_cells)
        with section.blame():
            return Boundary(where, **given)

    def field(
        self, section: Section, key: str, *, in_cells: bool = False, everywhere: bool = False
    ) -> Value:
        """A key's value. With `everywhere`, a table must cover the body."""
        given = section[key]
        with section.blame(key):
            if not isinstance(given, dict):
                return self.value(key, given)
            found = self._table(section.table(key), key)
            if isinstance(found, Series):
                return found
            if everywhere and self.unbounded:
                if key == "source":
                    raise InputError(
                        "A table cannot cover open ground. Give an expression or wells."
                    )
            elif everywhere and not self._is_covered(found):
                wells = ", with 0 where there is no source, or give them as wells"
                raise InputError(
                    f"{found.origin} leaves a part of the body far from any row. "
                    f"List rows all over it{wells * (key == 'source')}."
                )
            return self._function(found(self.centres)) if in_cells else found

    def value(self, key: str, given: str | float) -> Value:
        """A number or a formula; or a DG0 Function, where the values belong to cells."""
        if not isinstance(given, str):
            return float(given)
        if (given not in self.arrays or (key, given) == ("value", "data")) and binding.is_word(
            key, given
        ):
            return given
        formula = self._formula(key, given)
        if formula.arrays and not formula.symbols:
            return self._function(self._in_cells(formula))
        return binding.simplified(key, formula)

    @cached_property
    def corners(self) -> NDArray:
        """The corners of this rank's cells, ghosts included."""
        geometry = self.domain.mesh.geometry
        return geometry.x[geometry.dofmaps[0]]

    @cached_property
    def centres(self) -> NDArray:
        return self.corners.mean(axis=1).T

    def _where(self, section: Section) -> str | int | Group | Callable[[NDArray], NDArray]:
        given, groups = section.get("where", "all"), self.domain.groups
        names = ["all", *(group.name for group in groups)]
        numbers = [str(group.number) for group in groups if group.number is not None]
        with section.blame("where"):
            if isinstance(given, dict):
                return self._listed(section.table("where"))
            if str(given) in names or str(given) in numbers:
                return str(given) if str(given) in names else int(given)
            if given not in self.arrays and not binding.is_condition(str(given)):
                raise InputError(_no_group(str(given), names, numbers))
            formula = self._formula("where", given)
            return self._cells(given, self._in_cells(formula)) if formula.arrays else formula

    def _formula(self, key: str, text: str) -> Formula:
        if text in self.arrays:  # its name may be any text
            formula = Formula(Expression.variable(text), self.box, {text: self.arrays[text]})
        else:
            flat = {"z": self.domain.elevation} if self.dim == 2 else {}
            formula = binding.as_formula(text, self.parameters, self.box, flat, self.arrays)
        for name in (*self.parameters, *["t"] * self.transient):
            if name in self.arrays and name in {*formula.arrays, *formula.expression.fixed}:
                other = "the time" if name == "t" else "a parameter"
                raise InputError(f"{name} is both a cell array and {other}. Rename the array.")
        binding.check_use(key, formula, formula.symbols, self.transient)
        return formula

    def _in_cells(self, formula: Formula) -> NDArray:
        return formula(self.centres, np.arange(self.centres.shape[1]))

    def _function(self, values: NDArray) -> fem.Function:
        function = fem.Function(fem.functionspace(self.domain.mesh, ("DG", 0)))
        function.x.array[function.function_space.dofmap.list[:, 0]] = values
        return function

    def _table(self, section: Section, key: str) -> Any:
        """A field's `Samples`, or a log's `Series`."""
        file, column = section["file"], section.get("column")
        experiment = int(section.keys[1]) if section.keys[0] == "experiment" else None

        def read() -> Samples | Series:
            if is_series(file, self.inputs):
                return read_series(file, column, self.inputs, experiment)
            return read_samples(file, column, key, self.dim, self.inputs)

        found = on_root(self.comm, read)
        if isinstance(found, Series):
            binding.check_use(key, found, {"t"}, self.transient)
        elif not self.unbounded:
            found.check_reach(self.box)
        return found

    def _is_covered(self, samples: Samples) -> bool:
        return samples.covers(self.comm, self.centres[: self.dim].T, self.box)

    def _listed(self, section: Section) -> Group:
        """The vertices that a table's chosen rows lie on, or else the cells that they stand for."""
        samples, mesh = self._table(section, "where"), self.domain.mesh
        name, chosen = section.get("column", section["file"]), samples.selected()
        is_map = len(chosen.values) < len(samples.values) and self._is_covered(samples)
        is_coarse = is_map and len(samples.values) < mesh.topology.index_map(0).size_global
        if not is_coarse and (vertices := chosen.vertices(mesh)) is not None:
            return Group(name, 0, vertices)
        holding = chosen.cells(self.comm, self.corners[..., : self.dim])
        return self._cells(name, holding | (samples(self.centres) > 0.5) if is_map else holding)

    def _cells(self, name: str, test: NDArray) -> Group:
        chosen = np.flatnonzero(np.nan_to_num(test)).astype(np.int32)
        if not total(self.comm, len(chosen)):
            raise InputError(f"{name!r} selects no cell. Correct the condition.")
        return Group(name, self.dim, chosen)


def _no_group(given: str, names: Collection[str], numbers: Collection[str]) -> str:
    known = numbers if given.isdigit() and numbers else names
    return (
        f"the mesh has no group {given[:60]!r}. {suggest(given[:100], known)} "
        "A condition such as 'x < 0.5' also works."
    )
