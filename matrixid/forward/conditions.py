"""One experiment's boundary conditions and volume source, assembled from their forms."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import meshtags
from numpy.typing import NDArray
from scipy import sparse

from matrixid.errors import InputError, suggest
from matrixid.fem.compiling import compiled_form
from matrixid.fem.fields import as_coefficient, at_points, at_vertices
from matrixid.fem.grid import Grid
from matrixid.forward import forms
from matrixid.parallel import agreed, largest, total
from matrixid.problem import Boundary, Field, Group


@dataclass(frozen=True, eq=False)
class Conditions:
    """Boundary conditions at the owned vertices.

    Attributes:
        fixed: Where u is given, and `values` what it is there: NaN where the readings give it.
        load: What fluxes and ambient values add to the right-hand side.
        exchange: The transfer boundaries' bilinear form, and `exchange_matrix` this rank's part
            of its matrix.
    """

    fixed: NDArray
    values: NDArray
    load: NDArray
    exchange: ufl.Form | None
    exchange_matrix: sparse.csr_array | None


def assemble_conditions(
    grid: Grid, boundaries: Sequence[Boundary], groups: Sequence[Group], label: str
) -> Conditions:
    """Apply the conditions in order, later ones overriding earlier ones. Collective."""
    regions = [_region(grid, each, groups, label) for each in boundaries]
    u, v = ufl.TrialFunction(grid.V), ufl.TestFunction(grid.V)
    fixed = np.zeros(grid.vertices.owned, dtype=bool)
    values, load = np.zeros((2, grid.vertices.owned))
    exchanges = []
    for index, (boundary, (facets, inner)) in enumerate(zip(boundaries, regions, strict=True)):
        for later, _ in regions[index + 1 :]:
            facets = np.setdiff1d(facets, later).astype(np.int32)
        if boundary.value is not None:
            chosen, cells = _support(grid, facets, inner)
            fixed |= chosen
            values[chosen] = (
                np.nan
                if isinstance(boundary.value, str) and boundary.value == "data"
                else at_vertices(grid, boundary.value, chosen, cells, f"{label}: boundary value")
            )
        elif not _is_zero(boundary.flux) and total(grid.comm, len(facets)):
            # One form for each condition, so that all of a kind share their compiled code.
            tags = meshtags(grid.mesh, grid.dim - 1, facets, np.ones_like(facets))
            ds = ufl.Measure("ds", grid.mesh, subdomain_data=tags)(1)
            given = {"flux": boundary.flux}
            if boundary.transfer is not None:
                ambient = 0.0 if boundary.ambient is None else boundary.ambient
                given = {"transfer": boundary.transfer, "ambient": ambient}
            density, *ambients = (
                as_coefficient(grid, field, f"{label}: {key}", facets)
                for key, field in given.items()
            )
            if ambients:
                exchanges.append((density, facets))
                load += _vector(grid, forms.exchange(density, ambients[0], v, ds), label)
            else:
                load += _vector(grid, forms.load(density, v, ds), label)
    exchange = _exchange_form(grid, exchanges, u, v) if exchanges else None
    matrix = None if exchange is None else _exchange_matrix(grid, exchange, label)
    return Conditions(fixed, values, load, exchange, matrix)


def assemble_source(grid: Grid, source: Field | ufl.Form, label: str) -> NDArray:
    """The volume source's load at the owned vertices. Collective."""
    if isinstance(source, Real) and np.isfinite(float(source)):
        if source == 0:
            return np.zeros(grid.vertices.owned)
        return float(source) * grid.add_at_corners(grid.volumes[:, None] / (grid.dim + 1))
    if not isinstance(source, ufl.Form):
        density = as_coefficient(grid, source, f"{label}: source")
        source = forms.load(density, ufl.TestFunction(grid.V))
    elif [_space_of(each) for each in source.arguments()] != [_space_of(ufl.TestFunction(grid.V))]:
        raise InputError(f"{label}: the source's form must be linear in the mesh's P1 space.")
    return _vector(grid, source, label)


def find_group(groups: Sequence[Group], key: str | int, dim: int, label: str) -> Group:
    """The group with this name or number. Of several, facets come before other entities."""
    matches = [each for each in groups if each.name == key]
    matches = matches or [each for each in groups if str(each.number) == str(key)]
    if not matches:
        names = ["all", *(each.name for each in groups)]
        raise InputError(f"{label}: the mesh has no group {key!r}. {suggest(str(key), names)}")
    return min(matches, key=lambda each: each.dim != dim - 1)


def _space_of(argument: ufl.Argument) -> tuple:
    """Two spaces of one element on one mesh number their unknowns alike, but are not equal."""
    return argument.ufl_function_space().ufl_domain(), argument.ufl_element()


def _is_zero(field: Field | None) -> bool:
    return isinstance(field, Real) and field == 0


def _region(
    grid: Grid, boundary: Boundary, groups: Sequence[Group], label: str
) -> tuple[NDArray, Group | None]:
    """A condition's owned boundary facets, and the other entities that it fixes."""
    where: Any = boundary.where
    facets, inner = grid.boundary, None
    corners = grid.entity_vertices(grid.dim - 1, facets)
    if isinstance(where, str | Integral) and where != "all":
        where = find_group(groups, where, grid.dim, label)  # type: ignore[arg-type]
    if callable(where):
        with agreed(grid.comm):
            facets = facets[at_points(where, grid.x[corners].mean(axis=1), f"{label}: where") != 0]
    elif isinstance(where, Group):
        inner = where
        if where.dim == grid.dim - 1:
            facets = np.intersect1d(facets, where.entities).astype(np.int32)
            owned = grid.mesh.topology.index_map(where.dim).size_local
            rest = np.setdiff1d(where.entities[where.entities < owned], facets)
            inner = Group(where.name, where.dim, rest)
        else:
            marked = grid.marked(grid.entity_vertices(where.dim, where.entities))
            covered = grid.vertices.spread(marked)[corners].all(axis=1)
            facets = facets[covered & (where.dim < grid.dim)]
    extra = len(inner.entities) if inner is not None and boundary.value is not None else 0
    if not total(grid.comm, len(facets) + extra):
        name = f"group {where.name!r}" if isinstance(where, Group) else "a boundary's `where`"
        raise InputError(
            f"{label}: {name} holds no facet of the boundary. "
            "Name a part of the boundary, or a condition that the facets' midpoints meet."
        )
    return facets, inner


def _support(grid: Grid, facets: NDArray, inner: Group | None) -> tuple[NDArray, NDArray]:
    """The owned vertices that a value fixes, and the owned cells that give it."""
    chosen = grid.marked(grid.entity_vertices(grid.dim - 1, facets))
    cells = grid.facet_cells(facets)
    if inner is not None:
        within = grid.marked(grid.entity_vertices(inner.dim, inner.entities))
        touching = np.flatnonzero(grid.vertices.spread(within)[grid.corners].any(axis=1))
        chosen |= within
        cells = np.union1d(cells, inner.entities if inner.dim == grid.dim else touching)
    return chosen, cells[cells < grid.cells.owned].astype(np.int32)


def _exchange_form(grid: Grid, parts: list[tuple[Any, NDArray]], u: Any, v: Any) -> ufl.Form:
    facets = np.concatenate([each for _, each in parts])
    numbers = np.concatenate([np.full_like(each, n) for n, (_, each) in enumerate(parts)])
    order = np.argsort(facets)
    tags = meshtags(grid.mesh, grid.dim - 1, facets[order], numbers[order])
    ds = ufl.Measure("ds", grid.mesh, subdomain_data=tags)
    return sum(forms.exchange(transfer, u, v, ds(n)) for n, (transfer, _) in enumerate(parts))


def _exchange_matrix(grid: Grid, form: ufl.Form, label: str) -> sparse.csr_array:
    size = grid.vertices.local
    assembled = fem.assemble_matrix(compiled_form(form))
    arrays = (assembled.data, assembled.indices, assembled.indptr)
    matrix = sparse.csr_array(arrays, (size, assembled.index_map(1).num_ghosts + size), copy=True)
    matrix.eliminate_zeros()
    if largest(grid.comm, ~(matrix.diagonal() >= 0)) > 0:
        raise InputError(f"{label}: transfer is negative in places. Make it positive.")
    return matrix[:, :size]


def _vector(grid: Grid, form: ufl.Form, label: str) -> NDArray:
    if form.empty():
        return np.zeros(grid.vertices.owned)
    load = grid.vertices.collect(fem.assemble_vector(compiled_form(form)).array.copy())
    if largest(grid.comm, ~np.isfinite(load)) > 0:
        raise InputError(f"{label}: a source or flux is not finite. Make it finite everywhere.")
    return load
