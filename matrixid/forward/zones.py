"""The zones of a body, for Q and for parameters that have a value in each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.grid import Grid
from matrixid.parallel import total
from matrixid.problem import Problem


@dataclass(frozen=True, eq=False)
class Zoning:
    """The zones' names, and the zone of each owned cell."""

    names: list[str]
    of_cell: NDArray


def find_zones(grid: Grid, problem: Problem) -> Zoning:
    """Of overlapping zones, the smaller wins. Collective."""
    given: Any = problem.zones or problem.groups
    groups = [group for group in given if group.dim == grid.dim]
    if not groups:
        raise InputError(
            'per is "zone", but the mesh has no zones. Name a cell array or give the mesh cell '
            'groups, or use per = "domain" or "cell".'
        )
    members = [group.entities[group.entities < grid.cells.owned] for group in groups]
    of_cell = np.full(grid.cells.owned, len(groups))
    for zone in np.argsort(-total(grid.comm, [len(each) for each in members]), kind="stable"):
        of_cell[members[zone]] = zone
    occupied = total(grid.comm, np.bincount(of_cell, minlength=len(groups) + 1)) > 0
    names = [*(group.name for group in groups), "(no zone)"]
    return Zoning(
        [names[zone] for zone in np.flatnonzero(occupied)], occupied.cumsum()[of_cell] - 1
    )
