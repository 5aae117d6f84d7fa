"""One experiment's readings, placed in the mesh."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from scipy.spatial import KDTree

from matrixid.errors import InputError
from matrixid.fem.clement import clement
from matrixid.fem.grid import Grid, place
from matrixid.fem.locate import Located, Locator
from matrixid.fem.sampling import sample
from matrixid.forward.model import Model
from matrixid.linalg.matrices import rows_of
from matrixid.parallel import agreed, total
from matrixid.problem import Readings, Well

#: The share of the vertices that a full field covers.
_COVERAGE = 0.8
#: A sensor is in a well within this many cell sizes.
_WELL_RADIUS = 0.25


class Survey:
    """This rank's share of one experiment's readings, placed in the mesh. Building is collective.

    Attributes:
        rows: Its rows of B, with global vertex indices as columns.
        full: Whether the readings are a full field, and `on_vertices` whether taken there.
        resolves: Whether they settle u at each vertex, which one reading for each cell does not.
        spacing: Each reading's distance to the experiment's nearest well, in cell sizes.
        mesh_error: About how far the mesh misses that well's singular u there, for Q = I.
    """

    def __init__(self, model: Model, k: int, readings: Readings | fem.Function) -> None:
        self._grid, self._label = model.grid, model.labels[k]
        if isinstance(readings, fem.Function):
            readings = readings_of(model.grid, readings, self._label)
        self._take_share(readings)
        self.missing = np.isnan(self.value)
        if total(model.comm, (~np.isnan(self.baseline)).sum()):
            self.missing |= np.isnan(self.baseline)
        self.differential = ~np.isnan(self.reference).all(axis=1)

        located = self._locate(model, self.points, ~self.missing)
        weights = self._classify(located, ~model.fixed[:, k])
        size = self._grid.vertices.map.size_global
        self.rows = rows_of(located.vertices, weights, size)
        wells = model.problem.experiments[k].wells
        self.spacing, self.mesh_error = _near_wells(wells, self.points, located)
        if total(model.comm, self.differential.sum()):
            others = np.where(self.differential[:, None], self.reference, self.points)
            located = self._locate(model, others, ~self.missing)
            self.rows -= rows_of(
                located.vertices, located.weights * self.differential[:, None], size
            )
            spacing, error = _near_wells(wells, others, located)
            self.spacing = np.minimum(self.spacing, spacing)
            self.mesh_error = np.maximum(self.mesh_error, error)
            self.full = self.resolves = False
        self.in_well = ~self.missing & (self.spacing < _WELL_RADIUS) & (not self.full)

    def _take_share(self, readings: Readings) -> None:
        comm, dim, count = self._grid.comm, self._grid.dim, len(readings.values)
        first, last = count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size
        mine = slice(None) if readings.spread else slice(first, last)
        self.value, self.points = readings.values[mine], readings.points[mine, :dim]
        before = sum(comm.allgather(len(self.value))[: comm.rank])
        self.row = before + np.arange(len(self.value), dtype=np.int32)
        self._origin = readings.origin
        self._lines = None if readings.lines is None else readings.lines[mine]
        self.sigma, self.baseline, self.reference = (
            np.broadcast_to(np.nan, like.shape) if given is None else given[mine]
            for given, like in [
                (readings.sigma, self.value),
                (readings.baseline, self.value),
                (readings.reference, self.points),
            ]
        )
        self.reference = self.reference[:, :dim]
        with agreed(comm):
            if readings.points.shape[1] < dim:
                raise InputError(f"{self._label}: the mesh is 3D, but the readings have no z.")
            if (bad := np.isinf(self.value) | np.isinf(self.baseline)).any():
                raise self._error(bad, "a reading is infinite. Give a number, or NaN if missing.")
            if (bad := (self.sigma <= 0) | np.isinf(self.sigma)).any():
                raise self._error(bad, f"sigma is {self.sigma[bad][0]}. Give a positive number.")

    def _locate(self, model: Model, points: NDArray, needed: NDArray) -> Located:
        located, grid = model.locator(points), self._grid
        with agreed(grid.comm):
            if (lost := needed & ~located.found).any():
                raise self._error(
                    lost,
                    f"the reading at {place(points[lost][0])} is outside the mesh, which spans "
                    f"{place(grid.low)} to {place(grid.high)}. Check the coordinates and unit.",
                )
        return located

    def _classify(self, located: Located, free: NDArray) -> NDArray:
        """Tell a full field from sensors, and give the weights of B."""
        comm, vertices, present = self._grid.comm, self._grid.vertices, ~self.missing
        nearest = located.weights == located.weights.max(axis=1, keepdims=True)
        close = present & (located.weights.max(axis=1) > 0.75)
        if not total(comm, free.sum()):
            free = ~free
        count, near, needed = total(comm, [present.sum(), close.sum(), _COVERAGE * free.sum()])
        self.full = self.on_vertices = self.resolves = False
        if count < needed:
            return located.weights
        # Readings that all lie next to vertices were taken there, and their coordinates rounded.
        snapped = near >= 0.98 * count
        weights = np.where(snapped & close[:, None], nearest, located.weights)
        touches = present[:, None] & (weights > 0)
        covered = vertices.add_at(located.vertices[touches], weights[touches]) > 0
        dense = snapped or count >= vertices.map.size_global
        self.full = dense and total(comm, (covered & free).sum()) >= needed
        self.resolves = self.full and (snapped or count >= 2 * vertices.map.size_global)
        self.on_vertices = self.full and near == count
        return weights if self.full else located.weights

    def _error(self, rows: NDArray, message: str) -> InputError:
        first = rows.argmax()
        line = f"row {self.row[first]}" if self._lines is None else f"line {self._lines[first]}"
        where = f"{self._origin}, {line}" if self._origin else f"{self._label}, {line}"
        return InputError(f"{where}: {message}")


def _near_wells(
    wells: Sequence[Well], points: NDArray, located: Located
) -> tuple[NDArray, NDArray]:
    """The spacing, and the error h² u″ / 8 of interpolating the nearest well's Green's function."""
    count, dim = points.shape
    if not wells:
        return np.broadcast_to(np.inf, count), np.broadcast_to(0.0, count)
    tree = KDTree([well.at[:dim] for well in wells])
    distances, nearest = tree.query(np.where(located.found[:, None], points, 0))
    sizes = np.where(located.found, located.size, 1.0)
    spacing = np.where(located.found, distances / sizes, np.inf)
    rates = np.array([abs(well.rate) for well in wells])[nearest]
    return spacing, rates / (16 * np.pi * sizes ** (dim - 2) * spacing.clip(0.5) ** dim)


def readings_of(grid: Grid, function: fem.Function, label: str) -> Readings:
    """A finer continuous field gives all its nodes; any other is brought to the vertices."""
    if function.ufl_shape:
        raise InputError(f"{label}: the readings' Function is not scalar. Give u itself.")
    space, owned = function.function_space, grid.vertices.owned
    at_vertices = Readings(grid.x[:owned], np.zeros(owned), spread=True)
    nodes = space.dofmap.index_map
    if space.ufl_element().discontinuous:
        return replace(at_vertices, values=clement(grid, function))
    if space.mesh is grid.mesh and space.ufl_element() == grid.V.ufl_element():
        values = np.zeros(grid.vertices.local)
        values[grid.V.dofmap.list] = function.x.array[space.dofmap.list]
        return replace(at_vertices, values=values[:owned])
    if space.mesh is grid.mesh or nodes.size_global < 2 * grid.vertices.map.size_global:
        return replace(at_vertices, values=sample(function, at_vertices.points))
    points = space.tabulate_dof_coordinates()[: nodes.size_local, : grid.dim]
    inside = Locator(grid)(points).found
    return Readings(points[inside], function.x.array[: nodes.size_local][inside], spread=True)
