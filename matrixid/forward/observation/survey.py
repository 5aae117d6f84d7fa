"""One experiment's readings, placed in the mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from matrixid.errors import InputError
from matrixid.fem.clement import clement
from matrixid.fem.grid import Grid, place
from matrixid.fem.locate import Located, Locator
from matrixid.fem.sampling import sample
from matrixid.forward.model import Model
from matrixid.forward.observation.wellbore import wellbores
from matrixid.forward.symbols import Values
from matrixid.linalg.matrices import rows_of
from matrixid.meshing.rows import label_rows
from matrixid.parallel import agreed, largest, offset, total
from matrixid.problem import Readings, Series, Well

#: The share of the vertices that a full field covers.
_COVERAGE = 0.8
#: A sensor is in a well within this many cell sizes.
_WELL_RADIUS = 0.25
#: On a 2D mesh, the readings' z may vary by this share of the body's size, as by rounding.
_FLAT = 1e-5


class Survey:
    """This rank's share of one experiment's readings, placed in the mesh. Building is collective.

    Attributes:
        places: Of shape (2, sensors, d): each sensor's point, and its reference or NaN.
        sensor: Each reading's sensor. In a steady problem each has its own.
        rows: The sensors' rows of B, with global vertex indices as columns.
        full: Whether the readings are a steady full field, and `on_vertices` whether taken there.
        resolves: Whether they settle u at each vertex, which one reading for each cell does not.
        spacing: Each reading's distance to the experiment's nearest well, in cell sizes.
        mesh_error: About how far the mesh misses that well's singular u there, for Q = I.
        untimely: The readings outside the window of times.
    """

    def __init__(self, model: Model, k: int, readings: Readings | fem.Function) -> None:
        self._grid, self._label, problem = model.grid, model.labels[k], model.problem
        if isinstance(readings, fem.Function):
            readings = readings_of(model.grid, readings, self._label)
        if problem.transient and readings.times is None:
            raise InputError(
                f"{readings.origin or self._label}: the problem has a storage, but the readings "
                "have no times. Add a column t, or remove the storage."
            )
        self._take_share(readings)
        self.missing = np.isnan(self.value) | (problem.transient & np.isnan(self.time))
        if total(model.comm, (~np.isnan(self.baseline)).sum()):
            self.missing |= np.isnan(self.baseline)
        self.differential = ~np.isnan(self.reference).all(axis=1)
        earliest, latest = problem.data.window or (-np.inf, np.inf)
        self.untimely = (self.time < earliest) | (self.time > latest)
        self.full = self.on_vertices = self.resolves = False
        self._first: Any = slice(None)
        self.sensor: Any = slice(None)
        if problem.transient:
            self._first, self.sensor = distinct(np.hstack([self.points, self.reference]))
        self._place(model, k)
        self.in_well = ~self.missing & (self.spacing < _WELL_RADIUS) & (not self.full)

    @property
    def places(self) -> NDArray:
        return np.stack([self.points[self._first], self.reference[self._first]])

    def losses(self, values: Values) -> NDArray:
        """resistance · rate, for the readings inside a well."""
        losses = np.zeros(len(self.value))
        for bore in self.wellbores:
            signs = 1.0 * bore.holds(self.points) - bore.holds(self.reference)
            inside = np.flatnonzero(signs)
            losses[inside] += signs[inside] * bore.loss(
                {**values, "t": np.nan_to_num(self.time[inside])}
            )
        return losses

    def _place(self, model: Model, k: int) -> None:
        points, wells = self.points[self._first], model.problem.experiments[k].wells
        located = self._locate(model, points)
        weights, self.cell_size = located.weights, located.size.max(initial=0)
        if not model.problem.transient:
            weights = self._classify(located, ~model.fixed[:, k])
        self.wellbores = [] if self.full else wellbores(model, k)
        self.rows, spacing, error = self._rows(wells, points, located, weights)
        if total(model.comm, self.differential.sum()):
            paired = self.differential[self._first, None]
            points = np.where(paired, self.reference[self._first], points)
            located = self._locate(model, points)
            rows, other_spacing, other_error = self._rows(wells, points, located, located.weights)
            self.rows = sparse.csr_array(self.rows - rows * paired)
            spacing, error = np.minimum(spacing, other_spacing), np.maximum(error, other_error)
            self.full = self.resolves = False
        self.spacing, self.mesh_error = spacing[self.sensor], error[self.sensor]

    def _rows(
        self, wells: Sequence[Well], points: NDArray, located: Located, weights: NDArray
    ) -> tuple[sparse.csr_array, NDArray, NDArray]:
        """The points' rows of B, their spacing, and the mesh's error."""
        spacing, error = _near_wells(wells, points, located)
        rows = rows_of(located.vertices, weights, self._grid.vertices.map.size_global)
        for bore in self.wellbores:
            inside = bore.holds(points)
            rows = sparse.csr_array(
                rows * ~inside[:, None] + sparse.csr_array(1.0 * inside[:, None]) @ bore.row
            )
            spacing, error = np.where(inside, np.inf, spacing), error * ~inside
        return rows, spacing, error

    def _take_share(self, readings: Readings) -> None:
        comm, dim, count = self._grid.comm, self._grid.dim, len(readings.values)
        first, last = count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size
        mine = slice(None) if readings.spread else slice(first, last)
        self.value, self.points = readings.values[mine], readings.points[mine, :dim]
        before = offset(comm, len(self.value))
        self.row = before + np.arange(len(self.value), dtype=np.int32)
        self._origin = readings.origin
        self._lines = None if readings.lines is None else readings.lines[mine]
        self.time, self.sigma, self.baseline, self.reference = (
            np.broadcast_to(np.nan, like.shape) if given is None else given[mine]
            for given, like in [
                (readings.times, self.value),
                (readings.sigma, self.value),
                (readings.baseline, self.value),
                (readings.reference, self.points),
            ]
        )
        depths = np.append(readings.points[mine, dim:], self.reference[:, dim:])
        depths = depths[~np.isnan(depths)]
        self.reference = self.reference[:, :dim]
        if largest(comm, depths) + largest(comm, -depths) > _FLAT * self._grid.diameter:
            raise InputError(
                f"{self._label}: the readings' z varies, but the mesh is 2D. Give a 3D mesh, or "
                "points with x and y alone."
            )
        with agreed(comm):
            if readings.points.shape[1] < dim:
                raise InputError(f"{self._label}: the mesh is 3D, but the readings have no z.")
            if (bad := np.isinf(self.value) | np.isinf(self.baseline) | np.isinf(self.time)).any():
                raise self._error(bad, "a reading is infinite. Give a number, or NaN if missing.")
            if (bad := (self.sigma <= 0) | np.isinf(self.sigma)).any():
                raise self._error(bad, f"sigma is {self.sigma[bad][0]}. Give a positive number.")

    def _locate(self, model: Model, points: NDArray) -> Located:
        located, grid = model.locator(points), self._grid
        with agreed(grid.comm):
            if (lost := ~self.missing & ~located.found[self.sensor]).any():
                raise self._error(
                    lost,
                    f"the reading at {place(points[self.sensor][lost][0])} is outside the mesh, "
                    f"which spans {place(grid.low)} to {place(grid.high)}. "
                    "Check the coordinates and unit.",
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
    tree = KDTree([well.point[:dim] for well in wells])
    distances, nearest = tree.query(np.where(located.found[:, None], points, 0))
    sizes = np.where(located.found, located.size, 1.0)
    spacing = np.where(located.found, distances / sizes, np.inf)
    rates = np.array([_typical_rate(well) for well in wells])[nearest]
    return spacing, rates / (16 * np.pi * sizes ** (dim - 2) * spacing.clip(0.5) ** dim)


def _typical_rate(well: Well) -> float:
    if isinstance(well.rate, Series):
        return float(abs(well.rate.values).max())
    return abs(well.rate) if isinstance(well.rate, float) else 0.0


def distinct(places: NDArray) -> tuple[NDArray, NDArray]:
    """The first of each set of equal rows, and each row's set. NaN equals NaN."""
    return label_rows(np.nan_to_num(places, nan=np.inf))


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
