"""The relaxed misfit's curvature, where the mesh is far finer than what the readings resolve."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.forward.coarse import CoarseSpace, CoarseStiffness
from matrixid.forward.model import Family
from matrixid.forward.state import StateEquation
from matrixid.forward.stiffness import Stiffness
from matrixid.parallel import agreed, total

#: A lattice pays if it has at most this share of the vertices, and can be factorised.
_MOST_SHARE, _MOST_POINTS = 0.4, {2: 200_000, 3: 20_000}


def lattice_for(grid: Grid, spacing: float) -> NDArray | None:
    """The points along each axis, if such a lattice pays."""
    points = np.ceil((grid.high - grid.low) / spacing).clip(2) + 1
    most = min(_MOST_SHARE * grid.vertices.map.size_global, _MOST_POINTS[grid.dim])
    return points.astype(int) if points.prod() <= most else None


class CoarseResponse:
    """A⁻¹ − (A + pull)⁻¹ on a lattice. That difference smooths, so little is lost. Collective.

    The ranks share the matrices out, and where they are more, the columns of each.
    """

    def __init__(
        self,
        model: StateEquation,
        points: NDArray,
        ties: Sequence[tuple[Family, Stiffness, list[int]]],
    ) -> None:
        self._comm, size = model.comm, model.comm.size
        families = dict.fromkeys(family for family, _, _ in ties)
        count = min(len(families) + len(ties), size)
        groups = cycle(range(first, size, count) for first in range(count))
        spaces = {each: CoarseSpace(model.grid, points, each.fixed) for each in families}
        free = {f: CoarseStiffness(model.solver(f), spaces[f], next(groups)) for f in families}
        self._parts = [
            (spaces[family], free[family], CoarseStiffness(tie, spaces[family], next(groups)), k)
            for family, tie, k in ties
        ]

    def __call__(self, loads: NDArray) -> NDArray:
        fields = np.zeros(loads.shape)
        for space, free, tied, k in self._parts:
            whole = len(k) == loads.shape[1]  # Picking columns is slow.
            free.follow()
            tied.follow()
            coarse = space.restrict(loads if whole else loads[:, k])
            difference = np.zeros(coarse.shape)
            with agreed(self._comm):
                free.add_solution(coarse, 1, difference)
                tied.add_solution(coarse, -1, difference)
            found = space.prolong(total(self._comm, difference))
            if whole:
                return found
            fields[:, k] = found
        return fields
