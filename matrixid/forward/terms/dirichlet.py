"""The Dirichlet condition: u is given on a patch, or on cells, inner facets or vertices."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.fields import at_vertices
from matrixid.fem.grid import Grid
from matrixid.forward.quantities import Amplitude, Symbolic
from matrixid.forward.symbols import Values
from matrixid.forward.terms.assembler import Assembler, Setting, shape_of
from matrixid.forward.terms.patches import Condition
from matrixid.forward.terms.term import Part, Shape, Term
from matrixid.parallel import agreed


def dirichlet(assembler: Assembler, setting: Setting) -> list[Term]:
    return assembler.once(("dirichlet", setting.conditions), lambda: [*_terms(assembler, setting)])


def nodal(assembler: Assembler, value: Any, name: str, chosen: NDArray, cells: NDArray) -> Part:
    """A field at the chosen vertices, and 0 at the others. If it jumps, these cells give it."""
    grid, found = assembler.grid, assembler.factors(value, name)
    fields = [each for each in found if not isinstance(each, Amplitude)]
    points, cell_of = grid.x[: grid.vertices.owned][chosen], np.zeros(grid.vertices.local, int)
    for some in (np.arange(grid.cells.owned), cells):
        cell_of[grid.corners[some]] = some[:, None]
    cell_of = cell_of[: len(chosen)][chosen]

    def evaluate(values: Values) -> NDArray:
        vector = 1.0 * chosen
        for field in fields:
            if isinstance(field, Symbolic):
                with field.set(values):
                    vector[chosen] *= at_vertices(grid, field.expression, chosen, cells, name)
            else:
                with agreed(grid.comm):
                    vector[chosen] *= field.at(points, cell_of, values)
        return vector

    return Part(shape_of(fields, evaluate), [each for each in found if isinstance(each, Amplitude)])


def _terms(assembler: Assembler, setting: Setting) -> Iterator[Term]:
    taken = np.zeros(assembler.grid.vertices.owned, dtype=bool)
    for condition in reversed(setting.conditions):
        if (value := condition.boundary.value) is None:
            continue
        chosen, cells = _support(assembler.grid, condition)
        chosen, taken = chosen & ~taken, chosen | taken
        if not isinstance(value, str):
            part = nodal(assembler, value, f"{setting.label}: boundary value", chosen, cells)
        elif assembler.problem.transient:
            raise InputError(
                f'{setting.label}: value = "data" needs a steady problem. Give the value as an '
                "expression of t, or as a logged series."
            )
        else:  # NaN leaves the value to the readings.
            part = Part(Shape(lambda _, at=chosen: np.where(at, np.nan, 0)))  # type: ignore[misc]
        yield Term(value=part, fixed=chosen, condition=condition)


def _support(grid: Grid, condition: Condition) -> tuple[NDArray, NDArray]:
    """The owned vertices that a value fixes, and the owned cells that give it."""
    patch = condition.patch
    facets = np.append(patch.inside, patch.cut[patch.covered.mean(axis=1) >= 0.5])
    chosen, cells = grid.marked(patch.surface.vertices[facets]), patch.surface.cells[facets]
    for inner in condition.inner:
        within = grid.marked(grid.entity_vertices(inner.dim, inner.entities))
        touching = np.flatnonzero(grid.vertices.spread(within)[grid.corners].any(axis=1))
        chosen |= within
        cells = np.union1d(cells, inner.entities if inner.dim == grid.dim else touching)
    return chosen, np.unique(cells[cells < grid.cells.owned]).astype(np.int32)
