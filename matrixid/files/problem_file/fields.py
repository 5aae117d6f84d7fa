"""What sources, boundary values and `where` mean: expressions, cell arrays and tables."""

import re
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.files.inputs import Inputs
from matrixid.files.problem_file.document import Section
from matrixid.files.problem_file.samples import Samples, read_samples
from matrixid.meshing.domain import Domain
from matrixid.parallel import on_root, total
from matrixid.problem import Boundary, Field, Formula, Group
from matrixid.problem.expressions import AXES, Expression, parse


class Fields:
    """Gives the problem file's values their meaning on one mesh. Everything is collective."""

    def __init__(self, domain: Domain, inputs: Inputs) -> None:
        self.domain, self.inputs, self.comm = domain, inputs, domain.mesh.comm
        x, self.dim = domain.mesh.geometry.x, domain.mesh.geometry.dim
        low = total(self.comm, x.min(axis=0, initial=np.inf), MPI.MIN)
        self.box = np.array([low, total(self.comm, x.max(axis=0, initial=-np.inf), MPI.MAX)])
        arrays = domain.cell_data.items()
        self.arrays = {name: a.ravel() for name, a in arrays if a.shape[1:] in ((), (1,))}

    def boundary(self, section: Section) -> Boundary:
        where = self._where(section)
        in_cells = isinstance(where, Group) and where.dim == self.dim
        given: dict[str, Any] = {}
        for key in ("value", "flux", "transfer", "ambient"):
            if key == "value" and section.get(key) == "data":
                given[key] = "data"
            elif key in section:
                if in_cells and key != "value":
                    raise InputError(
                        f"{section.place(key)}: where selects cells, on which only a value can be "
                        "fixed. Select a part of the boundary, or give a source."
                    )
                given[key] = self.field(section, key, in_cells=in_cells)
        with section.blame():
            return Boundary(where, **given)

    def field(self, section: Section, key: str, *, in_cells: bool = False) -> Field:
        """A number or a function of x; or a DG0 Function, where the values belong to cells."""
        given = section.get(key, 0.0)
        with section.blame(key):
            if isinstance(given, dict):
                samples = self._samples(section.table(key), key)
                if key == "source" and not self._is_covered(samples):
                    raise InputError(
                        f"{samples.origin} leaves a part of the body far from any row. List rows "
                        "all over it, with 0 where there is no source, or give them as wells."
                    )
                return self._function(samples(self.centres)) if in_cells else samples
            if not isinstance(given, str):
                return float(given)
            if given.strip().lower() == "data" and given not in self.arrays:
                raise InputError('Only a value can come from the readings. Write "data" for it.')
            expression = self._parse(given)
            if self._uses_arrays(expression):
                return self._function(self._in_cells(expression))
            return Formula(expression, self.box) if expression.names else expression.constant()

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
            if given not in self.arrays and not re.search("[<>=≤≥]", str(given)):
                raise InputError(_no_group(str(given), names, numbers))
            expression = self._parse(given)
            if self._uses_arrays(expression):
                return self._cells(given, self._in_cells(expression))
            return Formula(expression, self.box)

    def _parse(self, text: str) -> Expression:
        if text in self.arrays and text not in AXES:
            return Expression.variable(text)
        return parse(
            text, [*AXES, *self.arrays], {"z": self.domain.elevation} if self.dim == 2 else {}
        )

    def _uses_arrays(self, expression: Expression) -> bool:
        return bool(expression.names - set(AXES))

    def _in_cells(self, expression: Expression) -> NDArray:
        return expression.at(self.centres, self.box, self.arrays)

    def _function(self, values: NDArray) -> fem.Function:
        function = fem.Function(fem.functionspace(self.domain.mesh, ("DG", 0)))
        function.x.array[function.function_space.dofmap.list[:, 0]] = values
        return function

    def _samples(self, section: Section, key: str) -> Samples:
        file, column = section["file"], section.get("column")
        samples = on_root(self.comm, lambda: read_samples(file, column, key, self.dim, self.inputs))
        samples.check_reach(self.box)
        return samples

    def _is_covered(self, samples: Samples) -> bool:
        return samples.covers(self.comm, self.centres[: self.dim].T, self.box)

    def _listed(self, section: Section) -> Group:
        """The vertices that a table's chosen rows lie on, or else the cells that they stand for."""
        samples, mesh = self._samples(section, "where"), self.domain.mesh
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
