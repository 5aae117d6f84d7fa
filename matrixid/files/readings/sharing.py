"""Hand the readings that rank 0 has read to all ranks. Every function is collective."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.readings.arrays import MeshArray
from matrixid.meshing.distribution import distribute
from matrixid.meshing.simplices import Simplices
from matrixid.parallel import total
from matrixid.problem import Readings

_PER_ROW = ("points", "values", "sigma", "reference", "baseline", "lines")


class Sharer:
    """Turns what rank 0 has read into an experiment's readings."""

    def __init__(self, mesh: Mesh, notes: list[str]) -> None:
        self.comm, self.notes = mesh.comm, notes
        self.vertices = mesh.topology.index_map(0).size_global
        self.cropper = cache(lambda: Cropper(mesh))

    def __call__(
        self, given: Readings | MeshArray | None, is_image: bool, from_data: bool
    ) -> Readings | fem.Function | None:
        """Rank 0's readings on every rank. `from_data`: the boundary needs a full field."""
        array = given if isinstance(given, MeshArray) else None
        whole = array is not None and (
            array.per_cell or (from_data and len(array.values) < self.vertices)
        )
        absent, whole, on_mesh = self.comm.bcast((given is None, whole, array is not None))
        if absent:
            return None
        if whole:
            return as_function(self.comm, array)
        readings = scatter(self.comm, given.readings() if isinstance(given, MeshArray) else given)
        return self.cropper()(readings, self.notes, strictly=not on_mesh) if is_image else readings


def scatter(comm: MPI.Comm, readings: Readings | None) -> Readings:
    """An equal share of the rows for each rank, in order."""
    shares = None
    if readings is not None:
        ends = np.arange(comm.size + 1) * len(readings.values) // comm.size
        shares = [_take(readings, slice(*ends[rank : rank + 2])) for rank in range(comm.size)]
    return shares[0] if shares and comm.size == 1 else comm.scatter(shares)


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


class Cropper:
    """Leaves out the part of an image or a field that shows the body's surroundings."""

    def __init__(self, mesh: Mesh) -> None:
        from matrixid.fem.grid import Grid
        from matrixid.fem.locate import Locator

        self.comm, self.locator = mesh.comm, Locator(Grid(mesh))

    def __call__(self, readings: Readings, notes: list[str], *, strictly: bool) -> Readings:
        """`strictly` also drops what is just outside: a pixel there shows the background."""
        located = self.locator(readings.points)
        inside = located.outside <= 1e-3 if strictly else located.found
        kept, count = total(self.comm, [int(inside.sum()), len(inside)])
        if kept < count / 1000 or kept < min(count, 5):
            raise InputError(
                f"{readings.origin} hardly meets the mesh. Check its origin and its unit."
            )
        if kept == count:
            return readings
        notes.append(
            f"{readings.origin}: {count - kept:,.0f} of {count:,.0f} points lie outside the mesh, "
            "and were left out."
        )
        return _take(readings, inside)


def _take(readings: Readings, rows: slice | NDArray) -> Readings:
    arrays = {name: getattr(readings, name) for name in _PER_ROW}
    taken = {name: array[rows] for name, array in arrays.items() if array is not None}
    return replace(readings, **taken, spread=True)
