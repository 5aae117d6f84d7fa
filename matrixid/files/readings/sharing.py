"""Give each rank its share of the readings that lie in the body. Every function is collective."""

from dataclasses import replace
from functools import cache
from types import NoneType
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.readings.arrays import MeshArray
from matrixid.files.readings.faces import Face
from matrixid.files.readings.pixels import Pixels
from matrixid.files.shares import fetch_rows, scatter_rows
from matrixid.meshing.distribution import create_mesh
from matrixid.meshing.domain import Domain
from matrixid.parallel import total
from matrixid.problem import Readings

_PER_ROW = ("points", "values", "sigma", "reference", "baseline", "times", "lines")
#: A point is inside if it is at most this share of a cell's size outside.
_INSIDE = 1e-3


class Sharer:
    """Turns what has been read into an experiment's readings."""

    def __init__(self, domain: Domain, notes: list[str]) -> None:
        self.comm, self.notes = domain.mesh.comm, notes
        self.vertices = domain.mesh.topology.index_map(0).size_global
        self.face = cache(lambda where: Face(domain, where, notes))
        self.locator = cache(lambda at: _locator(domain.mesh if at is None else self.face(at).mesh))

    def __call__(
        self, given: Readings | MeshArray | Pixels | None, is_image: bool, from_data: bool
    ) -> Readings | fem.Function | None:
        """This rank's share. `from_data`: the boundary needs a full field."""
        comm = self.comm
        kind = comm.bcast(type(given))
        if kind is NoneType:
            return None
        if kind is Pixels:
            return scatter(comm, self._on_body(given))  # type: ignore[arg-type]
        if kind is MeshArray:
            array: Any = given
            spread, per_cell, count = comm.bcast(
                array and (array.spread, array.per_cell, array.outline.size)
            )
            if per_cell or (from_data and count < self.vertices):
                return _as_function(comm, array, spread, per_cell)
            readings = array.readings() if spread else scatter(comm, array and array.readings())
        else:
            readings = scatter(comm, given)  # type: ignore[arg-type]
        if not is_image:
            return readings
        located = self.locator(None)(readings.points)
        inside = located.found if kind is MeshArray else located.outside <= _INSIDE
        self._report(readings.origin, *total(self.comm, [int(inside.sum()), len(inside)]))
        return _take(readings, inside)

    def _on_body(self, pixels: Pixels | None) -> Readings | None:
        """On rank 0, the pixels that show nothing but the body, and none of its surroundings."""
        comm = self.comm
        origin, reach, where = comm.bcast(pixels and (pixels.origin, pixels.reach, pixels.face))
        points, locator = scatter_rows(comm, pixels and pixels.points), self.locator(where)
        corners = np.unique(reach * [[-1, -1], [-1, 1], [1, -1], [1, 1]] + 0.0, axis=0)
        inside = np.all([locator(points + each).outside <= _INSIDE for each in corners], axis=0)
        inside = np.concatenate(comm.allgather(inside))
        self._report(origin, int(inside.sum()), len(inside))
        if pixels is None:
            return None
        placed = pixels.points if where is None else self.face(where).lift(pixels.points)
        return pixels.readings(placed, inside)

    def _report(self, origin: str, kept: float, count: float) -> None:
        if kept < count / 1000 or kept < min(count, 5):
            raise InputError(f"{origin} hardly meets the mesh. Check its origin and its unit.")
        if kept < count:
            self.notes.append(
                f"{origin}: {count - kept:,.0f} of {count:,.0f} points lie outside the mesh, "
                "and were left out."
            )


def scatter(comm: MPI.Comm, readings: Readings | None) -> Readings:
    """An equal share of the rows for each rank, in order."""
    held = [name for name in _PER_ROW if getattr(readings, name, None) is not None]
    origin, names = comm.bcast((readings and readings.origin, held))
    shares = {name: scatter_rows(comm, getattr(readings, name, None)) for name in names}
    return Readings(**shares, origin=origin, spread=True)


def _as_function(
    comm: MPI.Comm, array: MeshArray | None, spread: bool, per_cell: bool
) -> fem.Function:
    """The array as a DG0 or P1 Function on its own mesh."""
    parts: Any = [getattr(array, name, None) for name in ("points", "cells", "values")]
    points, cells, values = parts if spread else (scatter_rows(comm, each) for each in parts)
    mesh = create_mesh(comm, points, cells)
    if per_cell:
        own = fetch_rows(comm, values, mesh.topology.original_cell_index)
        return Domain(mesh, cell_data={"u": own}).cell_function("u")
    function = fem.Function(fem.functionspace(mesh, ("P", 1)))
    at_nodes = fetch_rows(comm, values, mesh.geometry.input_global_indices)
    function.x.array[function.function_space.dofmap.list] = at_nodes[mesh.geometry.dofmaps[0]]
    return function


def _locator(mesh: Mesh) -> Any:
    from matrixid.fem.grid import Grid
    from matrixid.fem.locate import Locator

    return Locator(Grid(mesh))


def _take(readings: Readings, rows: slice | NDArray) -> Readings:
    arrays = {name: getattr(readings, name) for name in _PER_ROW}
    taken = {name: array[rows] for name, array in arrays.items() if array is not None}
    return replace(readings, **taken, spread=True)
