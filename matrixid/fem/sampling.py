"""Values of Functions and UFL expressions at any points, whichever rank holds them."""

from typing import Any

import basix
import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.compiling import retried
from matrixid.fem.grid import Grid
from matrixid.fem.locate import Locator


def sample(field: Any, points: NDArray, locator: Locator | None = None) -> NDArray:
    """A field at this rank's points, and NaN outside its mesh. Exact up to degree 2. Collective.

    An expression needs the `locator` of its mesh; a Function does not.
    """
    if locator is None:
        mesh = field.function_space.mesh
        if not mesh.topology.dim == mesh.geometry.dim == points.shape[1] or (
            mesh.geometry.dofmaps[0].shape[1] != points.shape[1] + 1
        ):
            raise InputError(
                f"The Function {field.name!r} is not on first-order triangles or tetrahedra of "
                "the problem's dimension. Interpolate it onto the problem's mesh."
            )
        locator = Locator(Grid(mesh))
    grid, located = locator.grid, locator(points)
    degree = field.ufl_element().embedded_superdegree if isinstance(field, fem.Function) else 2
    element = basix.create_element(
        basix.ElementFamily.P, grid.mesh.basix_cell(), min(degree, 2), discontinuous=True
    )
    cells = np.arange(grid.cells.owned, dtype=np.int32)
    compiled = retried(grid.comm, lambda: fem.Expression(field, element.points, comm=grid.comm))
    nodal = compiled.eval(grid.mesh, cells)
    nodal = nodal.reshape(len(cells), element.dim, *field.ufl_shape)
    shapes = element.tabulate(0, np.ascontiguousarray(located.weights[:, 1:]))[0, :, :, 0]
    values = np.einsum("pn,pn...->p...", shapes, grid.cells.fetch(nodal, located.cell))
    values[~located.found] = np.nan
    return values
