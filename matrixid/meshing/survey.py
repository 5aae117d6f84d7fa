"""What a mesh has to resolve: wells, sensors, and the shapes of sources and patches."""

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import InputError
from matrixid.problem import Parameter, Readings, Series, Well
from matrixid.problem.binding import is_condition
from matrixid.problem.expressions import AXES, parse
from matrixid.problem.symbols import is_required, signature
from matrixid.problem.values import is_function

#: A shape that moves with time or with a parameter is looked at so often.
SNAPSHOTS = 32
#: An uncertain parameter ranges over so many sigmas. Cells grow only slowly beyond that.
SIGMAS = 1.0
#: A longer sum is looked at as a whole.
MOST_TERMS = 32


@dataclass(frozen=True, eq=False)
class Profile:
    """A function f(x, box) as `Expression.at`, and `hints`: coordinates at which it may peak."""

    function: Callable[[NDArray, NDArray], ArrayLike]
    hints: Sequence[float] = ()


EVERYWHERE = Profile(lambda x, box: 1.0)
#: A profile at several times, or at several values of the parameters.
Snapshots: TypeAlias = Sequence[Profile]


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """Where things happen, in the user's coordinates. Only rank 0 needs one.

    Attributes:
        radii: Of the wells, with 0 for none.
        inside: The profiles of sources and initial values.
        on_boundary: For each condition, where it holds, and the profiles of that and its values.
    """

    wells: NDArray = field(default_factory=lambda: np.empty((0, 3)))
    radii: Sequence[float] = ()
    sensors: NDArray = field(default_factory=lambda: np.empty((0, 3)))
    inside: Sequence[Snapshots] = ()
    on_boundary: Sequence[tuple[Profile, Sequence[Snapshots]]] = ()
    transient: bool = False
    #: Whether Q is one number, whose fit is corrected for the mesh's error.
    scalar: bool = False


def survey_of(
    dim: int,
    wells: Sequence[Well],
    readings: Sequence[Readings],
    inside: Sequence[Any],
    conditions: Sequence[tuple[Any, Sequence[Any]]],
    parameters: Mapping[str, Parameter | float],
) -> Survey:
    """The survey for values `inside` the body, and for `conditions`: each a `where` and its values.

    Only text and functions f(x, …) have a profile. Faulty text is left for `Problem` to refuse.
    """
    times = [each.times for each in readings if each.times is not None]
    duration = max((np.nanmax(each, initial=0) for each in times), default=0)
    profiles = partial(_profiles, parameters=parameters, duration=duration)
    on_boundary = []
    for where, values in conditions:
        if isinstance(where, str):  # within a call, a union written as a sum stays one term
            where = f"abs({where})" if is_condition(where) else None
        patch = [*profiles(where)]
        shapes = [each for value in values for each in profiles(value)]
        on_boundary.append((patch[0][0] if patch else EVERYWHERE, patch + shapes))
    sensors = [points for each in readings for points in (each.points, each.reference)]
    return Survey(
        wells=_stacked([np.array([well.point]) for well in wells], dim, "A well"),
        radii=[well.radius or 0.0 for well in wells],
        sensors=_stacked(
            [_distinct(each) for each in sensors if each is not None], dim, "A sensor"
        ),
        inside=[each for value in inside for each in profiles(value)],
        on_boundary=on_boundary,
        transient=bool(times),
    )


def _stacked(arrays: Sequence[NDArray], dim: int, what: str) -> NDArray:
    """The body's own coordinates. Points off a flat body are refused later."""
    if any(each.shape[1] < dim for each in arrays):
        raise InputError(f"{what} has 2 coordinates, but the body is 3D. Give x, y and z.")
    return np.concatenate([np.empty((0, dim)), *(each[:, :dim] for each in arrays)])


def _distinct(points: NDArray) -> NDArray:
    """The finite points, without the repeats of a film, whose frames follow one another."""
    period = 1 + np.flatnonzero((points[1:] == points[:1]).all(axis=1))[:1]
    if len(period) and np.array_equal(points[period[0] :], points[: -period[0]]):
        points = points[: period[0]]
    return points[np.isfinite(points).all(axis=1)]


def _profiles(
    value: Any, parameters: Mapping[str, Parameter | float], duration: float
) -> Iterator[list[Profile]]:
    """The snapshots of a function, or of each term of an expression."""
    if is_function(value) and not isinstance(value, Series):
        names = {each.name for each in signature(value)[1:] if is_required(each)}
        if names <= {"t", *parameters} and "t" not in [each.name for each in signature(value)[:1]]:
            snapshots = _snapshots(names, parameters, duration)
            yield [Profile(partial(_call, value, each), [*each.values()]) for each in snapshots]
    if not isinstance(value, str):
        return
    try:
        whole = parse(value, [*AXES, "t", *parameters])
    except InputError:
        return
    for factors in _terms(whole.tree):
        # Other factors only scale the shape, and may vanish at the moment looked at.
        if shape := [each for each in factors if _names(each).intersection(AXES)]:
            term = replace(whole, tree=reduce(lambda a, b: ast.BinOp(a, ast.Mult(), b), shape))
            nodes = ast.walk(term.tree)
            numbers: list[Any] = [n.value for n in nodes if isinstance(n, ast.Constant)]
            yield [
                Profile(partial(term.at, arrays=symbols), [*numbers, *symbols.values()])
                for symbols in _snapshots(_names(term.tree), parameters, duration)
            ]


def _call(function: Callable[..., Any], symbols: Mapping, x: NDArray, box: NDArray) -> ArrayLike:
    return function(x, **symbols)


def _snapshots(
    names: set[str], parameters: Mapping[str, Parameter | float], duration: float
) -> Iterator[dict[str, Any]]:
    """Values of the symbols: the guesses, then a sequence that fills their ranges evenly."""
    used = {name: each for name, each in parameters.items() if name in names}
    middle = {name: getattr(each, "start", each) for name, each in used.items()}
    reach = {k: SIGMAS * v.sigma for k, v in used.items() if isinstance(v, Parameter) and v.sigma}
    if "t" in names:
        middle["t"] = reach["t"] = duration / 2
    # Kronecker's sequence: its irrational steps fall in with no periodic motion.
    steps = np.sqrt(np.resize([5, 2, 3, 7, 11, 13], len(reach)))
    for k in range(SNAPSHOTS if reach else 1):
        shares = (2 * k * steps + 1) % 2 - 1
        yield middle | {n: middle[n] + s * reach[n] for n, s in zip(reach, shares, strict=True)}


def _terms(node: ast.expr, depth: int = 0) -> list[list[ast.expr]]:
    """The factors of each term with the products multiplied out, apart from signs."""
    terms = [[node]]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        terms = _terms(node.operand, depth)
    elif isinstance(node, ast.BinOp) and depth < MOST_TERMS:
        left, right = _terms(node.left, depth + 1), _terms(node.right, depth + 1)
        if isinstance(node.op, ast.Add | ast.Sub):
            terms = left + right
        elif isinstance(node.op, ast.Mult):
            terms = [a + b for a in left for b in right]
        elif isinstance(node.op, ast.Div):
            terms = [[*a, ast.BinOp(ast.Constant(1), ast.Div(), node.right)] for a in left]
    return terms if len(terms) <= MOST_TERMS else [[node]]


def _names(tree: ast.expr) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
