"""Hand the readings that rank 0 has read to all ranks. Every function is collective."""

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
from matrixid.meshing.distribution import distribute
from matrixid.meshing.domain import Domain
from matrixid.meshing.simplices import Simplices
from matrixid.parallel import total
from matrixid.problem import Readings

_PER_ROW = ("points", "values", "sigma", "reference", "baseline", "times", "lines")
#: MPI counts a message's bytes in 32 bits, so long arrays go in pieces of this many rows.
_PIECE = 1 << 24
#: A point is inside if it is at most this share of a cell's size outside.
_INSIDE = 1e-3


class Sharer:
    """Turns what rank 0 has read into an experiment's readings."""

    def __init__(self, domain: Domain, notes: list[str]) -> None:
        self.comm, self.notes = domain.mesh.comm, notes
        self.vertices = domain.mesh.topology.index_map(0).size_global
        self.face = cache(lambda where: Face(domain, where, notes))
        self.locator = cache(lambda at: _locator(domain.mesh if at is None else self.face(at).mesh))

    def __call__(
        self, given: Readings | MeshArray | Pixels | None, is_image: bool, from_data: bool
    ) -> Readings | fem.Function | None:
        """Rank 0's readings on every rank. `from_data`: the boundary needs a full field."""
        array = given if isinstance(given, MeshArray) else None
        pixels = given if isinstance(given, Pixels) else None
        whole = array is not None and (
            array.per_cell or (from_data and len(array.values) < self.vertices)
        )
        kind, whole = self.comm.bcast((type(given), whole))
        if kind is NoneType:
            return None
        if whole:
            return as_function(self.comm, array)
        if kind is Pixels:
            return scatter(self.comm, self._on_body(pixels))
        readings = scatter(self.comm, given.readings() if isinstance(given, MeshArray) else given)  # type: ignore[arg-type]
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
        points, locator = _scatter_rows(comm, pixels and pixels.points), self.locator(where)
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
    shares = {name: _scatter_rows(comm, getattr(readings, name, None)) for name in names}
    return Readings(**shares, origin=origin, spread=True)


def _scatter_rows(comm: MPI.Comm, array: Any) -> NDArray:
    if comm.size == 1:
        return array
    count = comm.bcast(0 if array is None else len(array))
    ends, step = np.arange(comm.size + 1) * count // comm.size, max(_PIECE // comm.size, 1)
    pieces = []
    for start in range(0, max(np.diff(ends).max(), 1), step):
        shares = None if array is None else np.split(array, ends[1:-1])
        pieces.append(comm.scatter(shares and [share[start : start + step] for share in shares]))
    return np.concatenate(pieces)


def as_function(comm: MPI.Comm, array: MeshArray | None) -> fem.Function:
    """The array as a DG0 or P1 Function on its own mesh."""
    whole = values = None
    if array is not None:
        whole = Simplices(array.points, array.cells)
        if array.per_cell:
            whole.cell_data["u"] = array.values
        else:
            values = array.values
    domain = distribute(whole, comm)
    if (values := comm.bcast(values)) is None:
        return domain.cell_function("u")
    function, geometry = (
        fem.Function(fem.functionspace(domain.mesh, ("P", 1))),
        domain.mesh.geometry,
    )
    at_nodes = values[geometry.input_global_indices]
    function.x.array[function.function_space.dofmap.list] = at_nodes[geometry.dofmaps[0]]
    return function


def _locator(mesh: Mesh) -> Any:
    from matrixid.fem.grid import Grid
    from matrixid.fem.locate import Locator

    return Locator(Grid(mesh))


def _take(readings: Readings, rows: slice | NDArray) -> Readings:
    arrays = {name: getattr(readings, name) for name in _PER_ROW}
    taken = {name: array[rows] for name, array in arrays.items() if array is not None}
    return replace(readings, **taken, spread=True)
