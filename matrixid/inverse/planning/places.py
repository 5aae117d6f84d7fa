"""Where a sensor or a well may go, and what it is to determine. All calls are collective."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from matrixid.errors import InputError, suggest
from matrixid.fem.fields import in_cells
from matrixid.fem.grid import place
from matrixid.forward.model import Model
from matrixid.forward.observation.extent import Extent
from matrixid.forward.observation.observations import Observations
from matrixid.parallel import total
from matrixid.problem import binding

#: The model's error is taken to be alike within this share of the survey's size.
_CORRELATED = 0.05
#: Nothing goes nearer to a sensor or a well than this share of that length,
_ON_TOP = 0.4
#: nor nearer to a well than so many cell sizes, or so many of its radii.
_CELLS, _RADII = 1.5, 3.0


class Candidates:
    """The same `points` on every rank.

    Attributes:
        worth: The share of its information that is new at each point, and 0 where it is barred.
            Two errors with the correlation ρ leave the second sensor (1 − ρ) / (1 + ρ).
    """

    def __init__(self, observations: Observations, points: NDArray, sensors: NDArray) -> None:
        model, self.points = observations.model, points
        grid, located = model.grid, model.locator(points)
        if not located.found.all():
            raise InputError(
                f"The candidate at {place(points[located.found.argmin()])} is outside the body, "
                f"which spans {place(grid.low)} to {place(grid.high)}. Check it and its unit."
            )
        fixed = total(grid.comm, located.unit_loads(grid).T @ model.fixed.any(axis=1))
        self.worth, self._sizes = 1.0 * (fixed < 0.5), located.size
        self._length = _CORRELATED * observations.extent.length
        self.worth *= self.beside(sensors)
        wells = [well for each in model.problem.experiments for well in each.wells]
        for at, radius in {(well.point[: grid.dim], well.radius or 0.0) for well in wells}:
            self.worth *= self.beside(np.array([at]), radius)

    def beside(self, others: NDArray, radius: float | None = None) -> NDArray:
        """The share of the worth that is left by these sensors or, with a radius, wells."""
        distances = KDTree(others).query(self.points)[0]
        least = 0.0 if radius is None else np.maximum(_CELLS * self._sizes, _RADII * radius)
        clear = distances > np.maximum(least, _ON_TOP * self._length)
        return clear * np.tanh((distances / self._length) ** 2 / 2)


def anywhere(model: Model, extent: Extent, most: int) -> NDArray:
    """Evenly spread vertices of the surveyed part, and of the rest of a bounded body."""
    x = model.grid.x[: model.grid.vertices.owned]
    # A square, so that a survey along a line has candidates well off it.
    reach = (0.5 + 1e-9) * (extent.high - extent.low).max()
    near = (abs(x - (extent.low + extent.high) / 2) <= reach).all(axis=1)
    if model.problem.unbounded or extent.volume == model.grid.volume:
        return thinned(model.comm, x[near], most)
    return np.vstack([thinned(model.comm, x[part], most // 2) for part in (near, ~near)])


def thinned(comm: MPI.Comm, points: NDArray, most: int) -> NDArray:
    """Of all ranks' points, the most central one in each box of a lattice."""
    if total(comm, len(points)) <= most:
        return np.unique(np.concatenate(comm.allgather(points)), axis=0)
    table = np.column_stack([*boxes(comm, points, most), points])
    for gather in (lambda rows: [rows], comm.allgather):
        table = np.concatenate(gather(table))
        table = table[np.lexsort(table.T[::-1])]
        table = table[np.unique(table[:, 0], return_index=True)[1]]
    return table[:, 2:]


def boxes(comm: MPI.Comm, points: NDArray, most: int) -> tuple[NDArray, NDArray]:
    """Each point's box in a lattice with at most so many filled, and how far off centre it is."""
    low = total(comm, points.min(axis=0, initial=np.inf), MPI.MIN)
    spans = total(comm, points.max(axis=0, initial=-np.inf), MPI.MAX) - low
    side = (spans.max() or 1.0) / most
    while True:
        shape = (spans / side).astype(int) + 1
        places = (points - low - spans / 2) / side + shape / 2 + 1e-6
        keys = np.ravel_multi_index(tuple(places.astype(int).T), shape, mode="clip")
        filled = np.unique(np.concatenate(comm.allgather(np.unique(keys))))
        if len(filled) <= most:
            return np.searchsorted(filled, keys), ((places % 1 - 0.5) ** 2).sum(axis=1).round(9)
        side *= max((len(filled) / most) ** (1 / len(low)), 1.03)


@dataclass(frozen=True, eq=False)
class Focus:
    """What matters: the `volumes` of the owned cells, and which named parameters."""

    name: str
    volumes: NDArray
    scalars: NDArray

    @classmethod
    def of(cls, model: Model, extent: Extent, given: str | Callable | None) -> "Focus":
        grid, problem, names = model.grid, model.problem, model.symbols.names
        scalars = np.array([given in (each, each.partition("[")[0]) for each in names], dtype=bool)
        groups: list[Any] = [*problem.zones, *problem.groups]  # type: ignore[misc]
        groups = [each for each in groups if each.dim == grid.dim]
        cells, name = np.arange(grid.cells.owned), f"log Q where {given}"
        if scalars.any():
            return cls(str(given), 0.0 * cells, scalars)
        if given is None:
            name, chosen = "log Q", cells >= 0
        elif named := [g.entities for g in groups if str(given) in (g.name, str(g.number))]:
            name, chosen = f"log Q in {given}", np.isin(cells, np.concatenate(named))
        elif callable(given):
            name, chosen = "log Q in the focus", in_cells(grid, given, "The focus") != 0
        elif binding.is_condition(str(given)):
            constants = {k: v for k, v in problem.parameters.items() if isinstance(v, float)}
            box = binding.reference_box(problem.mesh, bool(problem.unbounded))
            flat = {"z": problem.elevation} if grid.dim == 2 else {}
            formula = binding.as_formula(given, constants, box, flat)
            binding.check_use("where", formula, formula.symbols, problem.transient)
            chosen = in_cells(grid, formula, "The focus") != 0
        else:
            raise InputError(
                f"The focus {str(given)[:60]!r} is no group of cells and no unknown parameter. "
                f"{suggest(str(given)[:100], [*(g.name for g in groups), *names])} "
                "A condition such as 'x < 0.5' also works."
            )
        if not total(grid.comm, chosen.sum()):
            raise InputError(
                f"The focus is empty: it has no cell of the body, which spans {place(grid.low)} "
                f"to {place(grid.high)}. Correct or widen it."
            )
        if total(grid.comm, extent.volumes @ chosen):  # Open ground must not count by its reach.
            chosen &= extent.volumes > 0
        return cls(name, model.diffusion.volumes * chosen, scalars)
