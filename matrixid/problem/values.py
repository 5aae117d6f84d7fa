"""What may stand for a value that varies in space, in time or with the parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import ufl
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import InputError
from matrixid.problem.checks import is_number, number, numbers, refuse, settle
from matrixid.problem.expressions import AXES, Expression

#: A number, a text expression, a `Formula`, a `Series`, a Constant, a Function, a UFL expression,
#: or f(x, …) whose further required arguments are named t or after parameters.
Value: TypeAlias = float | str | ufl.core.expr.Expr | Callable[..., ArrayLike]
#: A value that varies in space alone, and a tensor, which may also be a matrix or an array of them.
Field: TypeAlias = float | ufl.core.expr.Expr | Callable[[NDArray], ArrayLike]
Tensor: TypeAlias = Field | ArrayLike


@dataclass(frozen=True, eq=False)
class Formula:
    """A text expression as a field, in a body with the corners `box`.

    `arrays` holds the cell arrays that it names, with a value for each of this rank's cells.
    """

    expression: Expression
    box: NDArray
    arrays: Mapping[str, NDArray] = field(default_factory=dict)

    @property
    def text(self) -> str:
        return self.expression.text

    @property
    def symbols(self) -> frozenset[str]:
        """Which of t and the unknown parameters it uses."""
        return self.expression.names.difference(AXES, self.arrays)

    def __call__(self, x: NDArray, /, cells: NDArray | None = None, **values: Any) -> NDArray:
        """The values at points of shape (3, n) in these cells. Symbols broadcast against n."""
        if self.arrays and cells is None:
            raise InputError(f"{self.text[:60]!r} uses a cell array, which has no value here.")
        known = {name: array[cells] for name, array in self.arrays.items()}
        known |= {name: values[name] for name in self.symbols if name in values}
        return self.expression.at(x, self.box, known)


@dataclass(frozen=True, eq=False)
class Series:
    """A logged series: linear between its rows, and constant beyond its ends.

    Rows come in any order, and those with a NaN are gaps. Two rows at one time are a jump.
    """

    times: NDArray
    values: NDArray

    def __post_init__(self) -> None:
        times, values = numbers("times", self.times), numbers("values", self.values)
        if times.ndim != 1 or times.shape != values.shape:
            raise InputError(
                f"A series has times of shape {times.shape} and values of shape {values.shape}. "
                "Give one value for each time."
            )
        rows = np.column_stack([times, values])
        rows = rows[~np.isnan(rows).any(axis=1)]
        if not len(rows) or np.isinf(rows).any():
            raise InputError("A series is empty or infinite. Give finite times and values.")
        if rows[0, 0] > rows[-1, 0] and (np.diff(rows[:, 0]) <= 0).all():
            rows = rows[::-1]  # newest first, so its jumps are listed backward too
        times, values = rows[np.argsort(rows[:, 0], kind="stable")].T.copy()
        settle(self, times=times, values=values)

    def __call__(self, t: ArrayLike) -> NDArray:
        return np.interp(np.asarray(t, dtype=float), self.times, self.values)


def as_value(name: str, given: Any) -> Any:
    """A checked `Value`, with a number of any type as a float."""
    if isinstance(given, ufl.core.expr.Expr):
        if isinstance(given, ufl.classes.Condition):
            raise InputError(f"{name} is a UFL condition. Give ufl.conditional(condition, 1, 0).")
        if given.ufl_shape or given.ufl_free_indices:
            raise InputError(f"{name} has shape {given.ufl_shape}. Give a scalar.")
        if ufl.algorithms.extract_arguments(given):
            raise InputError(f"{name} holds a test or trial function. Give its density alone.")
        return (
            float(given) if isinstance(given, ufl.classes.RealValue | ufl.classes.Zero) else given
        )
    if is_number(given):
        return number(name, given)
    if not (isinstance(given, str) or is_function(given)):
        refuse(name, given, "a number, an expression, a Series, a Function or a function f(x)")
    return given


def is_function(given: Any) -> bool:
    """Whether it is there to be called, which classes and UFL's objects are not."""
    return callable(given) and not isinstance(given, type | ufl.core.expr.Expr | ufl.Form)


def settle_values(description: Any, *names: str) -> None:
    """Check those of these fields that are given as values."""
    given = {name: getattr(description, name) for name in names}
    settle(description, **{k: as_value(k, v) for k, v in given.items() if v is not None})
