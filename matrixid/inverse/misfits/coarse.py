"""The relaxed misfit's curvature, where the mesh is far finer than what the readings resolve."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.forward.coarse import CoarseSpace, CoarseStiffness
from matrixid.forward.model import Family
from matrixid.forward.state import StateEquation
from matrixid.forward.stiffness import Stiffness

#: A lattice pays if it has at most this share of the vertices, and can be factorised.
_MOST_SHARE, _MOST_POINTS = 0.4, {2: 200_000, 3: 20_000}


def lattice_for(grid: Grid, spacing: float) -> NDArray | None:
    """The points along each axis, if such a lattice pays."""
    points = np.ceil((grid.high - grid.low) / spacing).clip(2) + 1
    most = min(_MOST_SHARE * grid.vertices.map.size_global, _MOST_POINTS[grid.dim])
    return points.astype(int) if points.prod() <= most else None


class CoarseResponse:
    """A⁻¹ − (A + pull)⁻¹ on a lattice. That difference smooths, so little is lost. Collective."""

    def __init__(
        self,
        model: StateEquation,
        points: NDArray,
        ties: Iterable[tuple[Family, Stiffness, list[int]]],
    ) -> None:
        spaces = {each: CoarseSpace(model.grid, points, each.fixed) for each in model.families}
        free = {each: CoarseStiffness(model.solver(each), spaces[each]) for each in spaces}
        self._parts = [
            (spaces[family], free[family], CoarseStiffness(tie, spaces[family]), k)
            for family, tie, k in ties
        ]

    def __call__(self, loads: NDArray) -> NDArray:
        fields = np.zeros(loads.shape)
        for space, free, tied, k in self._parts:
            whole = len(k) == loads.shape[1]  # Picking columns is slow.
            coarse = space.restrict(loads if whole else loads[:, k])
            found = space.prolong(free.solve(coarse) - tied.solve(coarse))
            if whole:
                return found
            fields[:, k] = found
        return fields
