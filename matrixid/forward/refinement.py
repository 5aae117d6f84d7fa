"""A problem's experiments on a uniformly refined mesh."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.fields import is_ufl
from matrixid.fem.grid import Grid
from matrixid.fem.locate import Located, Locator
from matrixid.fem.sampling import sample
from matrixid.forward.observation.observations import Observations
from matrixid.forward.observation.reconstruction import take_boundary_values
from matrixid.forward.simulation import Simulation, discretise, single_use
from matrixid.problem import Boundary, Experiment, Formula, Group, Problem, Readings
from matrixid.problem.boundary import BOUNDARY_VALUES


class RefinedSimulation:
    """Predicts a simulation's readings with every edge halved. All calls are collective."""

    def __init__(self, coarse: Simulation) -> None:
        self._refinement = Refinement(coarse.model.locator, 1)
        model = discretise(self._refinement.problem(coarse.model.problem))
        readings = [
            Readings(points, each.value, times=each.time, reference=each.reference, spread=True)
            for each, points in zip(coarse.observations.surveys, _as_read(coarse), strict=True)
        ]
        take_boundary_values(observations := Observations(model, readings))
        self._simulation = single_use(observations)

    def predict(self, q: NDArray, scalars: NDArray) -> NDArray:
        """For the coordinates of Q in the coarse cells, and these values of the parameters."""
        self._simulation.model.set(self._refinement.inherited(q))
        if len(scalars):
            self._simulation.model.assign(scalars)
        return self._simulation.predict()


def _as_read(simulation: Simulation) -> list[NDArray]:
    """Each experiment's points. A field's rounded coordinates stand for the vertices."""
    observations, grid = simulation.observations, simulation.model.grid
    points = [each.points for each in observations.surveys]
    if any(each.on_vertices for each in observations.surveys):
        x = grid.x[: grid.vertices.owned] - grid.low
        read = grid.low + np.column_stack(
            [observations.of(np.outer(c, [1] * len(points))) for c in x.T]
        )
        for k, each in enumerate(observations.surveys):
            kept = (each.missing | each.differential)[:, None] | (not each.on_vertices)
            points[k] = np.where(kept, each.points, read[observations.parts[k]])
    return points


class Refinement:
    """Carries fields, groups and conditions from a grid to a finer one. All is collective."""

    def __init__(self, locator: Locator, levels: int) -> None:
        self._locator, fine = locator, locator.grid.mesh
        for _ in range(levels):
            fine = _halved(fine)
        self.grid = Grid(fine)
        self._constants: dict[fem.Constant, fem.Constant] = {}

    def problem(self, problem: Problem) -> Problem:
        """All that a simulation needs of it."""
        axis, parameters = problem.coefficient.axis, problem.unknown_parameters
        groups, zones = (
            [self._group(each) for each in given] for given in (problem.groups, problem.zones)
        )  # type: ignore[union-attr, arg-type]
        return replace(
            problem,
            mesh=self.grid.mesh,
            experiments=[self._experiment(each) for each in problem.experiments],
            boundary=[self._boundary(each) for each in problem.boundary],
            equation=self._with(
                problem.equation, "storage", "reaction", "ambient", "initial", "time"
            ),
            parameters={
                **problem.parameters,
                **{k: self._with(v, "guess") for k, v in parameters.items()},
            },
            coefficient=replace(
                problem.coefficient, prior=None, axis=axis and [*map(self.field, axis)]
            ),
            solver=replace(problem.solver, start=None, anchor=None),
            groups=groups,
            zones=zones,
        )

    def inherited(self, rows: NDArray) -> NDArray:
        """Each fine cell's row, from those of the coarse cells."""
        cells = self._locator.grid.cells
        return cells.fetch(rows[: cells.owned], self._parents)

    def field(self, field: Any) -> Any:
        if isinstance(field, ufl.Form):
            raise InputError("A source given as a form cannot be refined. Give its density.")
        if isinstance(field, Formula) and field.arrays:
            return replace(field, arrays={k: self.inherited(v) for k, v in field.arrays.items()})
        if not is_ufl(field):
            return field
        if isinstance(field, fem.Constant):
            return self._constants.setdefault(
                field, fem.Constant(self.grid.mesh, field.value.copy())
            )
        if isinstance(field, ufl.classes.GeometricQuantity):
            return type(field)(self.grid.mesh)
        if ufl.algorithms.extract_type(field, ufl.Constant):  # They may stand for t or parameters.
            kinds = (ufl.Constant, ufl.Coefficient, ufl.classes.GeometricQuantity)
            leaves = ufl.algorithms.extract_type(field, kinds)
            return ufl.replace(field, {each: self.field(each) for each in sorted(leaves, key=str)})
        grid = self.grid
        space = fem.functionspace(grid.mesh, ("DG", 2, field.ufl_shape or None))
        nodes = space.element.interpolation_points
        # Just inside each cell, a field that jumps takes this cell's side.
        hats = np.column_stack([1 - nodes.sum(axis=1), nodes]) * (1 - 1e-4) + 1e-4 / (grid.dim + 1)
        points = (hats @ grid.x[grid.corners]).reshape(-1, grid.dim)
        function = fem.Function(space)
        dofs = space.dofmap.list[: grid.cells.owned].ravel()
        function.x.array.reshape(-1, *field.ufl_shape)[dofs] = sample(field, points, self._locator)
        function.x.scatter_forward()
        return function

    def tensor(self, tensor: Any) -> Any:
        if is_ufl(tensor) and not isinstance(tensor, fem.Function):
            values = np.moveaxis(sample(tensor, self.grid.centres, self._locator), 0, -1)
            return lambda _: values
        return tensor

    @cached_property
    def _corners(self) -> Located:
        return self._locator(self.grid.x)

    @cached_property
    def _parents(self) -> NDArray:
        return self._locator(self.grid.centres).cell

    def _with(self, part: Any, *keys: str, **more: Any) -> Any:
        return replace(part, **{key: self.field(getattr(part, key)) for key in keys}, **more)

    def _experiment(self, experiment: Experiment) -> Experiment:
        wells = [self._with(each, "rate", "resistance") for each in experiment.wells]
        boundary = [self._boundary(each) for each in experiment.boundary]
        return self._with(
            experiment, "source", "initial", wells=wells, boundary=boundary, readings=None
        )

    def _boundary(self, boundary: Boundary) -> Boundary:
        places = boundary.where if isinstance(boundary.where, tuple) else [boundary.where]
        where = [self._place(each, boundary.value is not None) for each in places]
        return self._with(boundary, *BOUNDARY_VALUES, where=where)

    def _place(self, where: Any, fixed: bool) -> Any:
        if callable(where) and fixed:  # A value keeps the facets that it has on the coarse mesh.
            coarse = self._locator.grid
            midpoints = coarse.x[coarse.entity_vertices(coarse.dim - 1, coarse.boundary)].mean(1)
            x = np.pad(midpoints, ((0, 0), (0, 3 - coarse.dim))).T
            chosen = np.broadcast_to(np.asarray(where(x)) != 0, len(midpoints))
            where = Group("where", coarse.dim - 1, coarse.boundary[chosen])
        return self._group(where) if isinstance(where, Group) else where

    def _group(self, group: Group) -> Group:
        """The fine entities whose midpoints lie within the group's entities."""
        coarse, fine, dim = self._locator.grid, self.grid, group.dim
        if dim == fine.dim:
            inside = self.inherited(np.isin(np.arange(coarse.cells.owned), group.entities))
            return replace(
                group, entities=np.flatnonzero(fine.cells.spread(inside)).astype(np.int32)
            )
        corners = coarse.entity_vertices(dim, group.entities)
        members = np.concatenate(coarse.comm.allgather(coarse.vertices.global_indices()[corners]))
        fine.mesh.topology.create_entities(dim)
        index_map = fine.mesh.topology.index_map(dim)
        entities = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        # Only those with all their corners between the group's need a closer look.
        between = (np.isin(self._corners.vertices, members) | (self._corners.weights < 1e-5)).all(1)
        entities = entities[between[fine.entity_vertices(dim, entities)].all(axis=1)]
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
