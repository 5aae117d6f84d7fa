"""Where a term is integrated: the body, or a patch of its boundary that facets need not follow.

A region samples a field at its `points`, and turns the samples into a coefficient for its forms.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import permutations
from math import factorial
from typing import Any, Protocol

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_submesh, meshtags
from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.parallel import total

# Integrates a cubic source against the hat functions exactly.
_QUADRATURE_DEGREE = 4
#: Samples on a facet that a patch's outline cuts. They find its share to about 0.3%.
FINE = 1536
#: Samples on the whole boundary, and the fewest on one facet.
_BUDGET, _FEWEST = 100_000, 12


class Region(Protocol):
    """All calls are collective."""

    @property
    def whole(self) -> bool:
        """False where even a constant must be sampled."""

    @property
    def measure(self) -> ufl.Measure: ...

    @property
    def points(self) -> tuple[NDArray, NDArray]:
        """This rank's sample points, and the cell of each."""

    def coefficient(self, samples: NDArray) -> tuple[fem.Function, list[Any]]:
        """A Function that integrates as the samples do, until the next call; its entity maps."""


class Body:
    whole, measure = True, ufl.dx

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @cached_property
    def points(self) -> tuple[NDArray, NDArray]:
        grid, nodes = self._grid, self._function.function_space.element.interpolation_points
        points = np.column_stack([1 - nodes.sum(axis=1), nodes]) @ grid.x[grid.corners]
        return points.reshape(-1, grid.dim), np.arange(grid.cells.owned).repeat(len(nodes))

    def coefficient(self, samples: NDArray) -> tuple[fem.Function, list[Any]]:
        dofs = self._function.function_space.dofmap.list[: self._grid.cells.owned]
        self._function.x.array[dofs.ravel()] = samples
        return self._function, []

    def forget(self) -> None:
        """Free the samples' memory."""
        for name in ("points", "_function"):
            vars(self).pop(name, None)

    @cached_property
    def _function(self) -> fem.Function:
        mesh = self._grid.mesh
        element = basix.ufl.quadrature_element(mesh.basix_cell(), degree=_QUADRATURE_DEGREE)
        return fem.Function(fem.functionspace(mesh, element))


class Surface:
    """The owned boundary facets, in the order of `grid.boundary`. Building is collective.

    Attributes:
        count: How many samples a whole facet gets.
        normals: Outward, of unit length.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, dim = grid, grid.dim
        self.vertices = grid.entity_vertices(dim - 1, grid.boundary)
        self.cells, self.corners = grid.facet_cells(grid.boundary), grid.x[self.vertices]
        opposite = (grid.corners[self.cells, :, None] != self.vertices[:, None]).all(axis=2)
        inward = grid.slopes[self.cells][opposite]
        steepness = np.linalg.norm(inward, axis=1)
        self.normals = -inward / steepness[:, None]
        self.areas = dim * grid.volumes[self.cells] * steepness
        share = _BUDGET / total(grid.comm, len(self.cells))
        self.count = int(np.clip(share, _FEWEST, FINE)) // _FEWEST * _FEWEST

    def points(self, facets: NDArray, count: int) -> NDArray:
        """Evenly spread points, of shape (facets, count, d)."""
        return _barycentric(self.grid.dim, count) @ self._submesh[2][facets]

    def coefficient(self, facets: NDArray, nodal: NDArray) -> tuple[fem.Function, list[Any]]:
        """The quadratics with these nodal values on these facets, and zero on the others."""
        function, entity_map, _ = self._submesh
        function.x.array[:] = 0
        function.x.array[function.function_space.dofmap.list[facets]] = nodal
        return function, [entity_map]

    @cached_property
    def _submesh(self) -> tuple[fem.Function, Any, NDArray]:
        grid = self.grid
        mesh, entity_map, *_ = create_submesh(grid.mesh, grid.dim - 1, grid.boundary)
        corners = mesh.geometry.x[:, : grid.dim][mesh.geometry.dofmaps[0]]
        return fem.Function(fem.functionspace(mesh, ("DG", 2))), entity_map, corners


@dataclass(frozen=True, eq=False)
class Patch:
    """The facets `inside`, and of the facets `cut` those `FINE` samples that are `covered`."""

    surface: Surface
    inside: NDArray
    cut: NDArray
    covered: NDArray
    whole: bool

    @cached_property
    def measure(self) -> ufl.Measure:
        grid = self.surface.grid
        facets = grid.boundary[np.union1d(self.inside, self.cut)]
        tags = meshtags(grid.mesh, grid.dim - 1, facets, np.ones_like(facets))
        return ufl.Measure("ds", grid.mesh, subdomain_data=tags)(1)

    @property
    def points(self) -> tuple[NDArray, NDArray]:
        surface, dim = self.surface, self.surface.grid.dim
        inside = surface.points(self.inside, surface.count).reshape(-1, dim)
        cells = surface.cells[self.inside].repeat(surface.count)
        cut_cells = surface.cells[self.cut].repeat(self.covered.sum(axis=1))
        cut = surface.points(self.cut, FINE)[self.covered]
        return np.vstack([inside, cut]), np.append(cells, cut_cells)

    def area(self, revolved: bool) -> float:
        """Its own, or that of the surface that it sweeps around the y-axis. Collective."""
        surface = self.surface
        whole, parts = (
            surface.areas[self.inside],
            surface.areas[self.cut, None] * self.covered / FINE,
        )
        if revolved:
            whole = whole * 2 * np.pi * surface.corners[self.inside, :, 0].mean(axis=1)
            parts = parts * 2 * np.pi * surface.points(self.cut, FINE)[..., 0]
        return total(surface.grid.comm, whole.sum() + parts.sum())

    def coefficient(self, samples: NDArray) -> tuple[fem.Function, list[Any]]:
        count, dim = self.surface.count, self.surface.grid.dim
        inside, rest = np.split(samples, [count * len(self.inside)])
        cut = np.zeros(self.covered.shape)
        cut[self.covered] = rest
        # Least squares keeps a quadratic exact. The samples' own moments keep a mass positive.
        nodal = (
            inside.reshape(-1, count) @ _projectors(dim, count)[0],
            cut @ _projectors(dim, FINE)[1],
        )
        return self.surface.coefficient(np.append(self.inside, self.cut), np.vstack(nodal))


@cache
def _barycentric(dim: int, count: int) -> NDArray:
    """An even spread that is symmetric in the corners, so that their numbering does not matter."""
    if dim == 2:
        along = (np.arange(count) + 0.5) / count
        return np.column_stack([along, 1 - along])
    steps = np.arange(count // 6) + 0.5
    radius, turn = np.sqrt(steps / len(steps)), steps * (np.sqrt(5) - 1) / 2 % 1
    # One of the six triangles between a corner, the middle of a side and the centre.
    shares = np.column_stack([1 - radius, radius * turn, radius * (1 - turn)])
    sixth = shares @ [[1, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3]]
    return np.vstack([sixth[:, order] for order in permutations(range(3))])


@cache
def _projectors(dim: int, count: int) -> tuple[NDArray, NDArray]:
    """From samples to a quadratic's nodal values: by least squares, and by equal moments."""
    cell = basix.CellType.interval if dim == 2 else basix.CellType.triangle
    element = basix.ufl.element("DG", cell, 2).basix_element
    sampled = element.tabulate(0, _barycentric(dim, count)[:, 1:].copy())[0, :, :, 0]
    nodes, weights = basix.make_quadrature(cell, 4)
    exact = element.tabulate(0, nodes)[0, :, :, 0]
    gram = factorial(dim - 1) * (exact.T * weights) @ exact
    return np.linalg.pinv(sampled).T, sampled @ np.linalg.inv(gram) / count
