"""A problem's experiments on a uniformly refined mesh."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.fields import is_ufl
from matrixid.fem.grid import Grid
from matrixid.fem.locate import Locator
from matrixid.fem.sampling import sample
from matrixid.problem import Boundary, Group, Problem


class Refinement:
    """Carries fields, groups and conditions from a grid to a finer one. All is collective."""

    def __init__(self, locator: Locator, levels: int) -> None:
        self._locator, fine = locator, locator.grid.mesh
        for _ in range(levels):
            fine = _halved(fine)
        self.grid = Grid(fine)

    def problem(self, problem: Problem) -> Problem:
        groups: Any = problem.groups
        experiments = [
            replace(each, source=self.field(each.source), boundary=self._all(each.boundary))
            for each in problem.experiments
        ]
        return Problem(
            self.grid.mesh,
            experiments,
            boundary=self._all(problem.boundary),
            groups=[self._group(group) for group in groups],
            solver=problem.solver,
        )

    def field(self, field: Any) -> Any:
        if isinstance(field, ufl.Form):
            raise InputError("A source given as a form cannot be refined. Give its density.")
        if not is_ufl(field):
            return field
        grid = self.grid
        space = fem.functionspace(grid.mesh, ("DG", 2))
        nodes = space.element.interpolation_points
        # Just inside each cell, a field that jumps takes this cell's side.
        hats = np.column_stack([1 - nodes.sum(axis=1), nodes]) * (1 - 1e-4) + 1e-4 / (grid.dim + 1)
        points = (hats @ grid.x[grid.corners]).reshape(-1, grid.dim)
        function = fem.Function(space)
        dofs = space.dofmap.list[: grid.cells.owned].ravel()
        function.x.array[dofs] = sample(field, points, self._locator)
        function.x.scatter_forward()
        return function

    def tensor(self, tensor: Any) -> Any:
        if is_ufl(tensor) and not isinstance(tensor, fem.Function):
            values = np.moveaxis(sample(tensor, self.grid.centres, self._locator), 0, -1)
            return lambda _: values
        return tensor

    def _all(self, boundaries: Any) -> list[Boundary]:
        return [self._boundary(each) for each in boundaries]

    def _boundary(self, boundary: Boundary) -> Boundary:
        keys = ("value", "flux", "transfer", "ambient")
        fields = {key: self.field(getattr(boundary, key)) for key in keys}
        where: Any = boundary.where
        if callable(where):  # A condition keeps the facets that it chose on the problem's mesh.
            coarse = self._locator.grid
            midpoints = coarse.x[coarse.entity_vertices(coarse.dim - 1, coarse.boundary)].mean(1)
            x = np.pad(midpoints, ((0, 0), (0, 3 - coarse.dim))).T
            chosen = np.broadcast_to(np.asarray(where(x)) != 0, len(midpoints))
            where = Group("where", coarse.dim - 1, coarse.boundary[chosen])
        return Boundary(self._group(where) if isinstance(where, Group) else where, **fields)

    def _group(self, group: Group) -> Group:
        """The fine entities whose midpoints lie within the group's entities."""
        coarse, fine, dim = self._locator.grid, self.grid, group.dim
        members = coarse.vertices.global_indices()[coarse.entity_vertices(dim, group.entities)]
        members = np.concatenate(coarse.comm.allgather(members))
        fine.mesh.topology.create_entities(dim)
        index_map = fine.mesh.topology.index_map(dim)
        entities = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        located = self._locator(fine.x[fine.entity_vertices(dim, entities)].mean(axis=1))
        support = np.sort(np.where(located.weights > 1e-5, located.vertices, -1), axis=1)
        members = np.pad(np.sort(members), ((0, 0), (coarse.dim - dim, 0)), constant_values=-1)
        return replace(group, entities=entities[np.isin(_as_items(support), _as_items(members))])


def _halved(coarse: mesh.Mesh) -> mesh.Mesh:
    """Split by topology alone. `mesh.refine` picks among equal edges by rounding, so by units."""
    coarse.topology.create_entities(1)
    fine = mesh.uniform_refine(coarse).geometry
    # DOLFINx gives the result three coordinates, even in 2D, so it is built again.
    nodes, corners = fine.index_map(), fine.dofmaps[0]
    cells = nodes.local_to_global(corners.ravel()).reshape(corners.shape)
    points = fine.x[: nodes.size_local, : coarse.geometry.dim]
    element = ufl.Mesh(coarse.ufl_domain().ufl_coordinate_element())
    return mesh.create_mesh(coarse.comm, cells, element, points)


def _as_items(rows: NDArray) -> NDArray:
    rows = np.ascontiguousarray(rows, dtype=np.int64)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0]
