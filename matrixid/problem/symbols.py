"""Which of the time t and the unknown parameters a value depends on."""

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import ufl
from dolfinx.fem import Constant

from matrixid.problem.values import Formula, Series

if TYPE_CHECKING:
    from matrixid.problem.problem import Problem


def symbols(value: Any, problem: "Problem") -> frozenset[str]:
    """Which of "t" and the unknown parameters' names the value depends on."""
    if isinstance(value, Formula):
        return value.symbols
    if isinstance(value, Series):
        return frozenset("t")
    if isinstance(value, ufl.core.expr.Expr | ufl.Form):
        held = {id(each) for each in ufl.algorithms.extract_type(value, ufl.Constant)}
        return frozenset(name for name, each in constants(problem).items() if id(each) in held)
    if callable(value):
        return frozenset(arguments(value, problem)) & {"t", *problem.unknown_parameters}
    return frozenset()


def arguments(function: Callable[..., Any], problem: "Problem") -> tuple[str, ...]:
    """The names that a callable wants as keywords: t, and parameters, known or unknown."""
    known = {*problem.parameters, *["t"] * problem.transient}
    return tuple(
        each.name for each in signature(function) if is_required(each) and each.name in known
    )


def constants(problem: "Problem") -> dict[str, Constant]:
    """The Constants that stand for t and for unknown parameters in UFL expressions."""
    given = {name: each.guess for name, each in problem.unknown_parameters.items()}
    given["t"] = problem.equation.time
    return {name: each for name, each in given.items() if isinstance(each, Constant)}


def signature(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """A callable's arguments. One that does not tell them is taken to accept any."""
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return [inspect.Parameter("args", inspect.Parameter.VAR_POSITIONAL)]


def is_required(argument: inspect.Parameter) -> bool:
    starred = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    return argument.default is argument.empty and not starred
