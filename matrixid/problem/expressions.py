"""Arithmetic given as text. It is parsed into a tree and computed in floating point."""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import InputError, suggest

MAX_LENGTH = 20_000
MAX_DEPTH = 100
AXES = ("x", "y", "z")
CONSTANTS = {"pi": np.pi, "e": np.e}

_UNARY = "sin cos tan sinh cosh tanh exp log log2 log10 sqrt abs sign floor ceil"
_INVERSES = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
#: Each function with its number of arguments; None stands for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{arc + name: (getattr(np, "arc" + name), 1) for name in _INVERSES for arc in ("a", "arc")},
    **{name: (getattr(np, name), 2) for name in ("atan2", "arctan2", "hypot", "pow")},
    "ln": (np.log, 1),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
#: Tests of the gap between two sides, given what counts as near and as mere rounding.
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: lambda gap, near, rounding: abs(gap) <= near,
    ast.NotEq: lambda gap, near, rounding: abs(gap) > near,
    ast.LtE: lambda gap, near, rounding: gap <= near,
    ast.GtE: lambda gap, near, rounding: gap >= -near,
    ast.Lt: lambda gap, near, rounding: gap < -rounding,
    ast.Gt: lambda gap, near, rounding: gap > rounding,
}
_SPELLINGS = {"^": "**", "²": "**2", "³": "**3", "−": "-", "×": "*", "·": "*", "π": "pi"}
_SPELLINGS |= {"≤": "<=", "≥": ">=", "&&": " and ", "&": " and ", "||": " or ", "|": " or "}


@dataclass(frozen=True, eq=False)
class Expression:
    """A checked expression in the variables `names`. `fixed` holds further constants."""

    text: str
    tree: ast.expr
    names: frozenset[str]
    fixed: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def variable(cls, name: str) -> "Expression":
        """One variable, whose name may be any text."""
        return cls(name, ast.Name(name), frozenset([name]))

    @property
    def is_condition(self) -> bool:
        negation = isinstance(self.tree, ast.UnaryOp) and isinstance(self.tree.op, ast.Not)
        return negation or isinstance(self.tree, ast.Compare | ast.BoolOp)

    def __call__(self, /, **values: ArrayLike) -> NDArray:
        """The value, with exact comparisons."""
        return _Evaluation({**values, **self.fixed}).value(self.tree)

    def constant(self) -> float:
        """The value of an expression without variables."""
        if not np.isfinite(value := float(self())):
            raise InputError(f"The expression {self.text[:60]!r} is {value}. Make it finite.")
        return value

    def at(self, x: NDArray, box: NDArray, arrays: Mapping[str, NDArray] | None = None) -> NDArray:
        """The values at points of shape (3, n) in a body with the corners `box`, of shape (2, 3).

        Two sides count as equal where moving the point by a millionth of the box could make them
        so. That holds in any units, whatever the sides measure. Strict comparisons allow for
        rounding only, so that "x < 1e-12" still selects x = 0.
        """
        step = 1e-6 * (box[1] - box[0])
        share = np.divide(1e-15 * abs(box).max(axis=0), step, out=np.zeros(3), where=step > 0)
        shape = np.broadcast_shapes(x.shape[1:], *map(np.shape, (arrays or {}).values()))
        moved = x = x.reshape(3, *[1] * (len(shape) + 1 - x.ndim), *x.shape[1:])
        if compares := any(isinstance(node, ast.Compare) for node in ast.walk(self.tree)):
            moves = np.column_stack([np.zeros(3), np.diag(step)])
            moved = x[:, None] + moves.reshape(3, 4, *[1] * len(shape))
        values = {**(arrays or {}), **dict(zip(AXES, moved, strict=True)), **self.fixed}
        result = _Evaluation(values, share if compares else None, len(shape)).value(self.tree)
        return np.broadcast_to(result[0] if result.ndim > len(shape) else result, shape).copy()


def parse(
    text: str, variables: Collection[str] = AXES, fixed: Mapping[str, float] | None = None
) -> Expression:
    """Check an expression that may use these variables. Nothing in it is ever executed."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The expression has {len(text):,} characters. Use at most {MAX_LENGTH:,}."
        )
    try:
        tree = _tree(text)
        trial = _Trial(dict.fromkeys(variables, np.full(1, np.nan)))
        trial.value(tree)
    except InputError as error:
        shown = text if len(text) <= 60 else text[:57] + "…"
        raise InputError(f"Cannot read the expression {shown!r}: {error}") from None
    return Expression(text, tree, frozenset(trial.used - set(fixed or ())), fixed or {})


def _tree(text: str) -> ast.expr:
    source = reduce(lambda so_far, pair: so_far.replace(*pair), _SPELLINGS.items(), text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(source.replace("#", "?").split()), mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError("it has too many terms or levels. Simplify it.") from None
    except (SyntaxError, ValueError) as error:
        cause = getattr(error, "msg", "invalid syntax")
        if re.search(r"(?<![<>=!])=(?!=)", text):
            raise InputError("it has a single '='. Compare with '=='.") from None
        raise InputError(f"{cause}. Write it like '2*x + sin(pi*y)^2'.") from None


class _Evaluation:
    """One walk of a tree, which refuses all but arithmetic.

    With `rounding`, coordinates have four rows: the points, then the points moved along each axis.
    `rounding` is the share of each move that rounding explains, and `ndim` the number of axes
    that a value has without those rows.
    """

    def __init__(
        self, values: Mapping[str, ArrayLike], rounding: NDArray | None = None, ndim: int = 1
    ) -> None:
        self.values, self.rounding, self.ndim = values, rounding, ndim
        self.used: set[str] = set()

    def value(self, node: ast.expr, depth: int = 0) -> NDArray:
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested over {MAX_DEPTH} levels deep. Simplify it.")
        with np.errstate(all="ignore"):
            return self._result(self._compute(node, lambda n: self.value(n, depth + 1)))

    def _result(self, value: ArrayLike) -> NDArray:
        return np.asarray(value, float)

    def _compute(self, node: ast.expr, of: Callable[[ast.expr], NDArray]) -> ArrayLike:
        match node:
            case ast.Constant(value=int() | float() as number):
                return number if number < 1e308 else np.inf
            case ast.Name(id=name):
                return self._variable(name)
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                # A long sum leans left. Unrolling it keeps its terms from counting as levels.
                links = []
                while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
                    links.append((_OPERATORS[type(node.op)], node.right))
                    node = node.left
                result = of(node)
                for operation, right in reversed(links):
                    result = self._result(operation(result, of(right)))
                return result
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](of(operand))
            case ast.BoolOp(op=op, values=operands):
                return reduce(_OPERATORS[type(op)], map(of, operands))
            case ast.IfExp(test=test, body=body, orelse=other):
                return np.where(of(test), of(body), of(other))
            case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
                sides = [of(side) for side in (node.left, *node.comparators)]
                return reduce(operator.and_, map(self._compare, ops, sides, sides[1:]))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return _function(name, len(arguments))(*map(of, arguments))
            case ast.Tuple():
                raise InputError("it has a stray comma. Write decimals with a point.")
        raise InputError(
            "only numbers, variables, arithmetic, comparisons and functions may occur."
        )

    def _variable(self, name: str) -> ArrayLike:
        if name in self.values:
            self.used.add(name)
            return self.values[name]
        if name in CONSTANTS:
            return CONSTANTS[name]
        raise InputError(f"{name!r} is unknown. {suggest(name, [*self.values, *CONSTANTS])}")

    def _compare(self, op: ast.cmpop, left: NDArray, right: NDArray) -> NDArray:
        gap = left - right
        if self.rounding is None or gap.ndim <= self.ndim:
            return _COMPARISONS[type(op)](gap, 0.0, 0.0)
        changes = np.nan_to_num(abs(gap[1:] - gap[0]), posinf=0.0)
        return _COMPARISONS[type(op)](
            gap[0], changes.sum(axis=0), np.tensordot(self.rounding, changes, 1)
        )


class _Trial(_Evaluation):
    """A walk in which the variables are arrays, so that the constant parts stand out."""

    def _result(self, value: ArrayLike) -> NDArray:
        result = super()._result(value)
        if result.ndim == 0 and np.isinf(result):
            raise InputError("a part of it is infinite. Keep numbers and powers below 1e308.")
        return result


def _function(name: str, count: int) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise InputError(f"there is no function {name!r}. {suggest(name, FUNCTIONS)}")
    function, wanted = FUNCTIONS[name]
    if count != (wanted or max(count, 2)):
        raise InputError(f"{name} has {count} arguments. Give it {wanted or 'two or more'}.")
    return function
