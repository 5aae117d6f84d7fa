"""A user's value, of whichever type, as a function of place, time and parameters."""

import ast
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.fields import at_points, check_mesh, is_ufl
from matrixid.forward.symbols import Symbols, Values
from matrixid.problem import Formula, Problem, Series
from matrixid.problem.symbols import arguments, constants, symbols

#: A jump in time is a ramp over this share of its time.
JUMP = 1e-12


class Amplitude(ABC):
    """A number that depends on `symbols`. It may jump or bend at the times `switches`."""

    symbols: frozenset[str] = frozenset()
    switches: NDArray = np.empty(0)

    @abstractmethod
    def __call__(self, values: Values) -> Any:
        """The number, or one for each time where t is an array."""


class Number(Amplitude):
    def __init__(self, value: float) -> None:
        self.value = value

    def __call__(self, values: Values) -> float:
        return self.value


class Logged(Amplitude):
    symbols = frozenset("t")

    def __init__(self, series: Series) -> None:
        self._series, times = series, series.times
        self.switches = np.append(times, around(times[1:][np.diff(times) == 0]))

    def __call__(self, values: Values) -> NDArray:
        return self._series(values["t"])


class Written(Amplitude):
    def __init__(self, formula: Formula) -> None:
        self._expression, self.symbols = formula.expression, formula.symbols
        self.switches = _switches(formula)

    def __call__(self, values: Values) -> NDArray:
        return self._expression(**{name: values[name] for name in self.symbols})


class Computed(Amplitude):
    """A callable without x, or a UFL expression of Constants."""

    def __init__(self, value: Any, problem: Problem) -> None:
        self._value, self._problem, self.symbols = value, problem, symbols(value, problem)

    def __call__(self, values: Values) -> Any:
        if "t" in self.symbols and np.ndim(values["t"]):
            return np.array([self({**values, "t": t}) for t in values["t"].tolist()])
        if not is_ufl(self._value):
            return float(self._value(**_keywords(self._value, self._problem, values)))
        with _constants_set(self._problem, self.symbols, values):
            held = ufl.algorithms.extract_type(self._value, ufl.Constant)
            numbers = {each: ufl.as_ufl(float(each.value)) for each in held if not each.ufl_shape}
            numbers |= {c: ufl.as_tensor(c.value.tolist()) for c in held if c.ufl_shape}
        return float(ufl.as_ufl(ufl.replace(self._value, numbers))((0.0, 0.0, 0.0)))


class Sampled:
    """A field that is evaluated at points: a formula, or a callable f(x, …)."""

    def __init__(self, value: Any, name: str, problem: Problem, table: Symbols) -> None:
        self._value, self.name, self._problem, self._table = value, name, problem, table
        self.symbols = symbols(value, problem)
        self.switches = _switches(value) if isinstance(value, Formula) else np.empty(0)

    def at(self, points: NDArray, cells: NDArray, values: Values) -> NDArray:
        """The values at points of shape (n, d), which lie in these owned cells."""
        known = dict(values)
        if zoning := self._table.zoning:
            zoned = self.symbols & self._table.zoned
            known |= {name: values[name][zoning.of_cell[cells]] for name in zoned}
        if isinstance(self._value, Formula):
            return at_points(lambda x: self._value(x, cells, **known), points, self.name)
        given = _keywords(self._value, self._problem, known)
        return at_points(partial(self._value, **given), points, self.name)


class Symbolic:
    """A field that forms hold as it is: a Function or a UFL expression."""

    switches = np.empty(0)

    def __init__(self, value: Any, name: str, problem: Problem) -> None:
        self.expression, self.name, self._problem = value, name, problem
        self.symbols = symbols(value, problem)

    def set(self, values: Values) -> Any:
        """A context in which the user's Constants hold these values."""
        return _constants_set(self._problem, self.symbols, values)


Factor = Amplitude | Sampled | Symbolic


def factors(value: Any, name: str, problem: Problem, table: Symbols) -> list[Factor]:
    """A field as a product. What does not vary in space stands apart, and needs no assembly."""
    if isinstance(value, float | Series):
        return [amplitude(value, name, problem, table)]
    if is_ufl(value) or isinstance(value, ufl.Form):
        check_mesh(problem.mesh, value, name)
        _refuse_zoned(value, name, problem, table)
        return [Symbolic(value, name, problem)]
    if not isinstance(value, Formula):
        return [Sampled(value, name, problem, table)]
    return [
        Written(each)
        if each.expression.names <= each.symbols - table.zoned
        else Sampled(each, name, problem, table)
        for each in (_split(value, value.expression.tree) if value.symbols else [value])
    ]


def amplitude(value: Any, name: str, problem: Problem, table: Symbols) -> Amplitude:
    """A value that is one number at each time, such as a rate or a power."""
    if isinstance(value, float):
        return Number(value)
    if isinstance(value, Series):
        return Logged(value)
    _refuse_zoned(value, name, problem, table)
    return Written(value) if isinstance(value, Formula) else Computed(value, problem)


def around(times: NDArray) -> NDArray:
    """The moments just before and just after these."""
    times = times[np.isfinite(times)]
    return np.append(times * (1 - JUMP), times * (1 + JUMP))


def _split(formula: Formula, node: ast.expr) -> list[Formula]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        return _split(formula, node.left) + _split(formula, node.right)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        inverse = ast.BinOp(ast.Constant(1.0), node.op, node.right)
        return [*_split(formula, node.left), _part(formula, inverse)]
    return [_part(formula, node)]


def _part(formula: Formula, node: ast.expr) -> Formula:
    names = formula.expression.names & {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
    arrays = {name: array for name, array in formula.arrays.items() if name in names}
    return Formula(replace(formula.expression, tree=node, names=names), formula.box, arrays)


def _switches(formula: Formula) -> NDArray:
    """Any number in a formula of t may be the time of a switch, and so may a sum of two."""
    if "t" not in formula.symbols:
        return np.empty(0)
    expression, numbers = formula.expression, []
    for node in ast.walk(expression.tree):
        names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
        if isinstance(node, ast.Constant | ast.BinOp) and not names & expression.names:
            numbers.append(float(replace(expression, tree=node)()))
    found = np.unique([0.0, *numbers, *expression.fixed.values()])
    return around(np.unique(found + found[:, None]) if len(found) < 12 else found)


def _keywords(function: Any, problem: Problem, values: Values) -> dict[str, Any]:
    known = {**problem.parameters, **values}
    return {name: known[name] for name in arguments(function, problem)}


def _refuse_zoned(value: Any, name: str, problem: Problem, table: Symbols) -> None:
    if zoned := symbols(value, problem) & table.zoned:
        raise InputError(
            f"{name} cannot use {min(zoned)}, which has a value for each zone. Only a field given "
            "as text or as a function f(x, …) can."
        )


@contextmanager
def _constants_set(problem: Problem, names: frozenset[str], values: Values) -> Iterator[None]:
    held = {name: each for name, each in constants(problem).items() if name in names}
    before = {name: each.value.copy() for name, each in held.items()}
    try:
        for name, each in held.items():
            each.value = values[name]
        yield
    finally:
        for name, each in held.items():
            each.value = before[name]
