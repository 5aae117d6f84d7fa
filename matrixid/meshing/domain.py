"""A distributed mesh with the names and arrays that came with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.problem import Group


@dataclass(frozen=True, eq=False)
class Domain:
    """The body of a problem.

    Attributes:
        mesh: In the user's coordinates, ghosted by shared facet. Its input numbering of vertices
            and cells does not depend on the number of ranks.
        zones: Groups that hold each cell once, or none where the groups do not settle that.
        notes: What was changed or assumed.
        elevation: The constant z of a flat mesh.
        cell_data: The file's cell arrays on this rank's cells, ghosts included.
        files: The files that the mesh was read from.
    """

    mesh: Mesh
    groups: Sequence[Group] = ()
    zones: Sequence[Group] = ()
    notes: Sequence[str] = ()
    elevation: float = 0.0
    cell_data: Mapping[str, NDArray] = field(default_factory=dict)
    files: Sequence[Path] = ()

    @property
    def cell_arrays(self) -> list[str]:
        """The names that `cell_function` accepts."""
        return list(self.cell_data)

    def cell_function(self, name: str) -> fem.Function:
        """A cell array as a DG0 Function, with one entry per component. Collective."""
        if name not in self.cell_data:
            raise InputError(
                f"The mesh has no cell array {name!r}. {suggest(name, self.cell_data)}"
            )
        values = self.cell_data[name]
        space = fem.functionspace(self.mesh, ("DG", 0, values.shape[1:]))
        function = fem.Function(space, name=name)
        width = int(np.prod(values.shape[1:]))
        function.x.array.reshape(-1, width)[space.dofmap.list[:, 0]] = values.reshape(-1, width)
        return function
