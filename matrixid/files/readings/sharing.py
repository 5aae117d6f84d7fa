"""Hand the readings that rank 0 has read to all ranks. Every function is collective."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.meshes import Simplices
from matrixid.files.meshes.distribution import distribute
from matrixid.files.readings.arrays import MeshArray
from matrixid.parallel import total
from matrixid.problem import Readings

_PER_ROW = ("points", "values", "sigma", "reference", "baseline", "lines")


def scatter(comm: MPI.Comm, readings: Readings | None) -> Readings:
    """An equal share of the rows for each rank, in order."""
    shares = None
    if readings is not None:
        ends = np.arange(comm.size + 1) * len(readings.values) // comm.size
        shares = [_take(readings, slice(*ends[rank : rank + 2])) for rank in range(comm.size)]
    return shares[0] if shares and comm.size == 1 else comm.scatter(shares)


def as_function(comm: MPI.Comm, array: MeshArray | None) -> fem.Function:
    """The array as a DG0 or P1 Function on its own mesh."""
    whole = None
    if array is not None:
        values = array.values if array.per_cell else array.values[array.cells]
        places = (
            {}
            if array.per_cell
            else {"corners": array.points[array.cells].reshape(len(values), -1)}
        )
        whole = Simplices(array.points, array.cells, cell_data={"u": values, **places})
    domain = distribute(whole, comm)
    if "corners" not in domain.cell_data:
        return domain.cell_function("u")
    # DOLFINx may reorder a cell's corners, so each is known by its position.
    geometry, dim = domain.mesh.geometry, domain.mesh.geometry.dim
    given = domain.cell_data["corners"].reshape(-1, 1, dim + 1, dim)
    order = abs(geometry.x[geometry.dofmaps[0], None, :dim] - given).sum(axis=3).argmin(axis=2)
    function = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    dofs = function.function_space.dofmap.list
    function.x.array[dofs] = np.take_along_axis(domain.cell_data["u"], order, axis=1)
    return function


class Cropper:
    """Leaves out the part of an image or a field that shows the body's surroundings."""

    def __init__(self, mesh: Mesh) -> None:
        from matrixid.forward.grid import Grid
        from matrixid.forward.locate import Locator

        self.comm, self.locator = mesh.comm, Locator(Grid(mesh))

    def __call__(self, readings: Readings, notes: list[str], *, strictly: bool) -> Readings:
        """`strictly` also drops what is just outside: a pixel there shows the background."""
        located = self.locator(readings.points)
        inside = located.outside <= 1e-3 if strictly else located.found
        kept, count = total(self.comm, [inside.sum(), len(inside)])
        if not kept:
            raise InputError(
                f"{readings.origin} lies wholly outside the mesh. Check its origin and its unit."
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
