"""From users' values and UFL forms to the parts of terms."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse

from matrixid.errors import InputError
from matrixid.fem.compiling import compiled_form
from matrixid.fem.grid import Grid
from matrixid.fem.locate import Locator
from matrixid.fem.regions import Body, Region
from matrixid.forward import forms
from matrixid.forward.quantities import Amplitude, Factor, Sampled, Symbolic, amplitude, factors
from matrixid.forward.symbols import Symbols, Values
from matrixid.forward.terms.patches import Condition
from matrixid.forward.terms.term import Part, Shape
from matrixid.parallel import agreed, largest
from matrixid.problem import Experiment, Problem


@dataclass(frozen=True, eq=False)
class Setting:
    """One experiment, with its boundary conditions placed on the mesh."""

    experiment: Experiment
    label: str
    conditions: list[Condition]


class Assembler:
    """Experiments that share a value share its part. All calls are collective.

    Attributes:
        circumference: 2πr in an axisymmetric body, and otherwise 1.
    """

    def __init__(self, problem: Problem, locator: Locator, symbols: Symbols) -> None:
        self.problem, self.locator, self.symbols = problem, locator, symbols
        self.grid: Grid = locator.grid
        self.body = Body(self.grid)
        radius = ufl.SpatialCoordinate(problem.mesh)[0]
        self.circumference = 2 * np.pi * radius if problem.axisymmetric else 1
        self._u, self._v = ufl.TrialFunction(self.grid.V), ufl.TestFunction(self.grid.V)
        self._made: dict[tuple, Any] = {}
        self._forms: dict[ufl.Form, fem.Form] = {}
        self._one = fem.Constant(problem.mesh, 1.0)

    def mass(self, region: Region, label: str, **values: Any) -> Part:
        """The matrix of ∫ (product of the values) u v, which must not be negative."""
        return self._part(self._matrix, region, label, values)

    def load(self, region: Region, label: str, **values: Any) -> Part:
        """The vector of ∫ (product of the values) v."""
        return self._part(self._vector, region, label, values)

    def factors(self, value: Any, name: str) -> list[Factor]:
        return factors(value, name, self.problem, self.symbols)

    def amplitude(self, value: Any, name: str) -> Amplitude:
        return amplitude(value, name, self.problem, self.symbols)

    def vector(self, form: ufl.Form, name: str, entity_maps: Any = None) -> NDArray:
        if form.empty():
            return np.zeros(self.grid.vertices.owned)
        assembled = fem.assemble_vector(self._compiled(form, entity_maps)).array.copy()
        load = self.grid.vertices.collect(assembled)
        if largest(self.grid.comm, ~np.isfinite(load)) > 0:
            raise InputError(f"{name} is not finite. Make it finite everywhere.")
        return load

    def once(self, key: tuple, make: Callable[[], Any]) -> Any:
        """What `make` gave for the same key before. Objects count by their identity."""
        plain = tuple(each if isinstance(each, float | str) else id(each) for each in key)
        if plain not in self._made:
            self._made[plain] = make(), key  # The key is kept, so that no identity is reused.
        return self._made[plain][0]

    def forget(self) -> None:
        """Free the memory that only assembly needs."""
        self.body.forget()
        self._made.clear()
        self._forms.clear()

    def _compiled(self, form: ufl.Form, entity_maps: Any) -> fem.Form:
        """A field that varies is assembled hundreds of times, each with the same form."""
        if form not in self._forms:
            self._forms[form] = compiled_form(form, entity_maps)
        return self._forms[form]

    def _part(self, assemble: Any, region: Region, label: str, values: dict[str, Any]) -> Part:
        def make() -> Part:
            found = [f for k, v in values.items() for f in self.factors(v, f"{label}: {k}")]
            fields = [each for each in found if not isinstance(each, Amplitude)]
            name = f"{label}: {' · '.join(values)}"
            shape = self.once(
                (assemble.__name__, region, *fields),
                lambda: shape_of(fields, self._integral(assemble, region, fields, name)),
            )
            return Part(shape, [each for each in found if isinstance(each, Amplitude)], name)

        return self.once((assemble.__name__, region, "of", *values.values()), make)

    def _integral(self, assemble: Any, region: Region, fields: list, name: str) -> Any:
        sampled = [each for each in fields if isinstance(each, Sampled)]
        symbolic = [each for each in fields if isinstance(each, Symbolic)]

        def integral(values: Values) -> Any:
            density, maps = self._one, list[Any]()
            if sampled or not region.whole:
                points, cells = region.points
                with agreed(self.grid.comm):
                    samples = prod(each.at(points, cells, values) for each in sampled)
                density, maps = region.coefficient(np.broadcast_to(samples, len(cells)))
            density *= self.circumference * prod(each.expression for each in symbolic)
            with ExitStack() as stack:
                for each in symbolic:
                    stack.enter_context(each.set(values))
                return assemble(density, region.measure, name, maps)

        return integral

    def _vector(self, density: Any, measure: ufl.Measure, name: str, maps: list) -> NDArray:
        return self.vector(forms.load(density, self._v, measure), name, maps)

    def _matrix(
        self, density: Any, measure: ufl.Measure, name: str, maps: list
    ) -> sparse.csr_array:
        size, form = self.grid.vertices.local, forms.mass(density, self._u, self._v, measure)
        assembled = fem.assemble_matrix(self._compiled(form, maps))
        arrays = (assembled.data, assembled.indices, assembled.indptr)
        width = assembled.index_map(1).num_ghosts + size
        matrix = sparse.csr_array(arrays, (size, width), copy=True)
        matrix.eliminate_zeros()
        if largest(self.grid.comm, ~np.isfinite(matrix.data)) > 0:
            raise InputError(f"{name} is not finite. Make it finite everywhere.")
        return matrix[:, :size]


def shape_of(fields: list[Sampled | Symbolic], assemble: Callable[[Values], Any]) -> Shape:
    """A shape that depends on whatever these fields depend on."""
    symbols = frozenset().union(*(each.symbols for each in fields))
    return Shape(assemble, symbols, np.concatenate([[], *(each.switches for each in fields)]))
