"""Bind values to their problem: text becomes a `Formula`, and each keeps to what it may use."""

import keyword
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.parallel import largest, total
from matrixid.problem.boundary import BOUNDARY_VALUES, Boundary
from matrixid.problem.checks import refuse
from matrixid.problem.equation import Equation, Parameter, as_float
from matrixid.problem.experiment import Experiment
from matrixid.problem.expressions import AXES, CONSTANTS, FUNCTIONS, parse
from matrixid.problem.groups import Group, check_groups, check_tags
from matrixid.problem.settings import Coefficient, Solver
from matrixid.problem.symbols import is_required, signature, symbols
from matrixid.problem.values import Formula, Series, is_function

if TYPE_CHECKING:
    from matrixid.problem.problem import Problem

#: The values that may change with time.
_DRIVES = ("source", "value", "flux", "power", "ambient", "rate")
#: The values that are one number, not a field.
_TOTALS = ("power", "rate", "resistance")
#: The values that no unknown parameter may enter.
_FIXED = ("where", "axis", "prior", "start", "anchor")
#: Text that is no expression, and the value that takes it.
_WORDS = {"data": "value", "steady": "initial"}
#: Open ground is measured by so many of its finest cells.
_FINEST_CELLS = 100
_RESERVED = {*AXES, "t", "cells", *_WORDS, *CONSTANTS, *FUNCTIONS, *keyword.kwlist}


def as_parameters(given: Any) -> dict[str, Parameter | float]:
    if not isinstance(given, Mapping):
        refuse("parameters", given, 'a dictionary such as {"S": Parameter(1e-3)}')
    for name in given:
        if not isinstance(name, str) or not name.isidentifier():
            refuse("A parameter's name", name, "letters, digits and _, with a letter first")
        if name in _RESERVED or unicodedata.normalize("NFKC", name) != name or "π" in name:
            raise InputError(
                f"{name} has a meaning in expressions. Give the parameter another name."
            )
    wanted = "a Parameter, or a number for a constant"
    return {k: v if isinstance(v, Parameter) else as_float(k, v, wanted) for k, v in given.items()}


def bounding_box(mesh: Mesh) -> NDArray:
    """The lowest and the highest corner, of shape (2, 3). Collective."""
    low = total(mesh.comm, mesh.geometry.x.min(axis=0, initial=np.inf), MPI.MIN)
    return np.array([low, total(mesh.comm, mesh.geometry.x.max(axis=0, initial=-np.inf), MPI.MAX)])


def reference_box(mesh: Mesh, unbounded: bool) -> NDArray:
    """The box whose size says what is near. Open ground's must not grow with its reach."""
    box = bounding_box(mesh)
    if not unbounded:
        return box
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    widths = np.ptp(corners, axis=1).max(axis=1)
    width, centre = min(
        mesh.comm.allgather(
            (widths.min(), corners[widths.argmin(), 0].tolist()) if len(widths) else (np.inf, [])
        )
    )
    return (centre + _FINEST_CELLS * width * np.array([[-1], [1]])).clip(*box)


def is_condition(text: str) -> bool:
    return bool(re.search("[<>=≤≥]", text))


class Binder:
    """Gives each part of a problem with its values bound. Collective.

    A part that needs no change stays the same object. `used` collects the symbols met.
    """

    def __init__(self, problem: "Problem") -> None:
        self.problem, self.mesh, self.dim = problem, problem.mesh, problem.mesh.geometry.dim
        self.used: set[str] = set()
        self._formulas: dict[str, Any] = {}

    def equation(self, equation: Equation) -> Equation:
        return self._bound(equation, ("storage", "reaction", "ambient", "initial"))

    def solver(self, solver: Solver) -> Solver:
        return self._bound(solver, ("start", "anchor"))

    def coefficient(self, coefficient: Coefficient) -> Coefficient:
        axis = coefficient.axis
        if coefficient.kind == "laminate":
            if self.dim != 3:
                raise InputError('kind "laminate" needs a 3D mesh. In 2D, give "transverse".')
            axis = axis or (0.0, 0.0, 1.0)
        if axis is not None:
            if len(axis) < self.dim or any(each != 0 for each in axis[self.dim :]):
                raise InputError(f"axis has {len(axis)} components. Give {self.dim}, as the mesh.")
            axis = _each(lambda each: self.value("axis", each), axis[: self.dim])
        return self._bound(coefficient, ["prior"], axis=axis)

    def experiments(self, experiments: Any) -> Any:
        names = iter(self.problem.names)
        return _each(lambda each: self._experiment(each, next(names)), experiments)

    def boundaries(self, boundaries: Any) -> Any:
        return _each(self._boundary, boundaries)

    def value(self, key: str, given: Any) -> Any:
        """The value for this key, if it depends only on what that key may depend on."""
        if is_word(key, given):
            return given
        if isinstance(given, str | Formula):
            given = simplified(key, self._formula(given))
        elif is_function(given) and not isinstance(given, Series):
            self._check_arguments(key, given)
        used = symbols(given, self.problem)
        check_use(key, given, used, self.problem.transient)
        self.used |= used
        return given

    @cached_property
    def _box(self) -> NDArray:
        return reference_box(self.mesh, bool(self.problem.unbounded))

    def _bound(self, part: Any, keys: Collection[str], **bound: Any) -> Any:
        bound |= {key: self.value(key, getattr(part, key)) for key in keys}
        changed = {key: value for key, value in bound.items() if value is not getattr(part, key)}
        return replace(part, **changed) if changed else part

    def _experiment(self, experiment: Experiment, name: str) -> Experiment:
        try:
            wells = _each(lambda each: self._bound(each, ("rate", "resistance")), experiment.wells)
            boundary = self.boundaries(experiment.boundary)
            return self._bound(experiment, ("source", "initial"), wells=wells, boundary=boundary)
        except InputError as error:
            raise InputError(f"Experiment {name!r}: {error}") from None

    def _boundary(self, boundary: Boundary) -> Boundary:
        where = boundary.where
        where = _each(self._place, where) if isinstance(where, tuple) else self._place(where)
        return self._bound(boundary, BOUNDARY_VALUES, where=where)

    def _place(self, place: Any) -> Any:
        groups = self.problem.groups
        if isinstance(place, MeshTags):
            check_tags(self.mesh, "where", place)
            place = Group("tagged", place.dim, place.indices)
        elif isinstance(place, np.ndarray):
            tags = [group.number for group in groups if group.number is not None]
            if tags and not largest(self.mesh.comm, not np.isin(place, tags).all()):
                raise InputError(
                    "where is an array that could hold tags or facet indices. "
                    "Give tags as a list, or facets as a Group."
                )
            place = Group("facets", self.dim - 1, place)
        if isinstance(place, Group):
            check_groups(self.mesh, [place])
        elif callable(place):
            return self.value("where", place)
        elif isinstance(place, str) and all(group.name != place for group in groups):
            return self.value("where", place) if is_condition(place) else place
        return place

    def _formula(self, given: str | Formula) -> Formula:
        """Read a formula's text anew, since a copy of a problem may have other parameters."""
        if isinstance(given, str):
            if given not in self._formulas:
                problem = self.problem
                self._formulas[given] = as_formula(given, problem.parameters, self._box, self._flat)
            return self._formulas[given]
        if given.text in given.arrays:
            return given
        fresh = as_formula(given.text, self.problem.parameters, given.box, self._flat, given.arrays)
        old, new = given.expression, fresh.expression
        return given if (old.names, old.fixed) == (new.names, new.fixed) else fresh

    @property
    def _flat(self) -> dict[str, float]:
        return {"z": self.problem.elevation} if self.dim == 2 else {}

    def _check_arguments(self, key: str, function: Callable[..., Any]) -> None:
        problem, wanted = self.problem, signature(function)
        varying = {*problem.unknown_parameters, *["t"] * problem.transient}
        if key not in _TOTALS:
            if not wanted or wanted[0].name in {*varying, *problem.parameters}:
                raise InputError(f"{key} is a function without x. Give f(x, …), with x first.")
            wanted = wanted[1:]
        for each in wanted:
            if not is_required(each):
                if each.name in varying:
                    raise InputError(
                        f"{key} has a default for {each.name}, so it would stay fixed. "
                        "Remove the default, or rename the argument."
                    )
            elif each.name == "t" and not problem.transient:
                raise InputError(
                    f"{key} takes the time t, but the problem is steady. Give a storage."
                )
            elif each.name not in ("t", *problem.parameters) or each.kind == each.POSITIONAL_ONLY:
                raise InputError(
                    f"{key} is a function that needs {each.name!r}. "
                    f"Give it only {'x and ' * (key not in _TOTALS)}keywords named t or after "
                    "parameters."
                )


def as_formula(
    text: str,
    parameters: Mapping[str, Parameter | float],
    box: NDArray,
    fixed: Mapping[str, float],
    arrays: Mapping[str, NDArray] | None = None,
) -> Formula:
    """Text as a formula. The constants that it uses join `fixed`."""
    arrays = arrays or {}
    expression = parse(text, [*AXES, "t", *parameters, *arrays], fixed)
    known = {k: v for k in sorted(expression.names) if isinstance(v := parameters.get(k), float)}
    names = expression.names.difference(known)
    expression = replace(expression, names=names, fixed={**fixed, **known})
    return Formula(expression, box, {name: arrays[name] for name in names if name in arrays})


def simplified(key: str, formula: Formula) -> Formula | float:
    """Arithmetic alone as a number. Named constants stay, since a copy may have others."""
    expression = formula.expression
    named = expression.names or set(expression.fixed).difference(AXES)
    return formula if named or key == "where" else expression.constant()


def is_word(key: str, given: Any) -> bool:
    """Whether it is "data" or "steady", which only one key takes each."""
    if not isinstance(given, str) or (word := given.strip().lower()) not in _WORDS:
        return False
    if _WORDS[word] != key or given != word:
        raise InputError(f'{key} cannot be {given!r}. Write "{word}", and only for {_WORDS[word]}.')
    return True


def check_use(key: str, value: Any, used: Collection[str], transient: bool) -> None:
    """Refuse a value that depends on space, or on these symbols, where its key may not."""
    if "t" in used and key not in _DRIVES:
        raise InputError(f"{key} cannot depend on time. Only {', '.join(_DRIVES)} can.")
    if "t" in used and not transient:
        raise InputError(f"{key} depends on time t, but the problem is steady. Give a storage.")
    if used and key in _FIXED:
        raise InputError(f"{key} cannot use the unknown {min(used)}. Give a number for it.")
    if key in _TOTALS and _varies_in_space(value):
        raise InputError(f"{key} is one number, and cannot vary in space. Remove x, y and z.")


def _varies_in_space(value: Any) -> bool:
    if isinstance(value, Formula):
        return value.expression.names != value.symbols
    spatial = (ufl.Coefficient, ufl.classes.GeometricQuantity)
    is_ufl = isinstance(value, ufl.core.expr.Expr)
    return is_ufl and any(ufl.algorithms.extract_type(value, kind) for kind in spatial)


def _each(bind: Callable[[Any], Any], parts: Any) -> Any:
    """A list or a tuple with each part bound, or the same one if none changed."""
    bound = [bind(each) for each in parts]
    return parts if all(a is b for a, b in zip(parts, bound, strict=True)) else type(parts)(bound)
