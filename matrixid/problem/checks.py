"""Check the type of a user's argument, and give it in the one form that the rest expects."""

import reprlib
from collections.abc import Iterable, Mapping
from functools import cache
from numbers import Real
from typing import Any, Literal, NoReturn, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest


def shown(given: Any) -> str:
    """A few words for any object."""
    if isinstance(given, np.generic) or (isinstance(given, np.ndarray) and not given.ndim):
        given = given.item()
    if isinstance(given, np.ndarray):
        return f"an array of shape {given.shape}"
    if isinstance(given, int) and abs(given) > 1e300:  # Python does not print huge integers
        return "so large"
    if given is None or isinstance(given, str | int | float | complex | list | tuple | dict):
        text = " ".join(reprlib.repr(given).split("\n"))
        return text if len(text) <= 60 else text[:59] + "…"
    return f"of type {type(given).__name__}"


def refuse(name: str, given: Any, wanted: str) -> NoReturn:
    raise InputError(f"{name} is {shown(given)}. Give {wanted}.")


def settle(description: Any, **values: Any) -> None:
    """Set the fields of a frozen description while it is being made."""
    for name, value in values.items():
        object.__setattr__(description, name, value)


def is_number(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return not given.ndim and given.dtype.kind in "iuf" and not np.ma.is_masked(given)
    huge = isinstance(given, int) and abs(given) > 1e300
    return isinstance(given, Real) and not isinstance(given, bool) and not huge


def number(name: str, given: Any, wanted: str = "a finite number") -> float:
    if not (is_number(given) and np.isfinite(float(given))):
        refuse(name, given, wanted)
    return float(given)


def positive(name: str, given: Any, wanted: str = "a positive number") -> float:
    if number(name, given, wanted) <= 0:
        refuse(name, given, wanted)
    return float(given)


def whole(name: str, given: Any, least: int = 0) -> int:
    wanted = f"a whole number of at least {least}"
    if number(name, given, wanted) % 1 or given < least:
        refuse(name, given, wanted)
    return int(given)


def truth(name: str, given: Any) -> bool:
    if not isinstance(given, int | np.integer | np.bool_) or given not in (0, 1):
        refuse(name, given, "True or False")
    return bool(given)


def numbers(name: str, given: Any, wanted: str = "an array of real numbers") -> NDArray:
    """An array of floats, with NaN where it was masked."""
    try:
        array = np.asarray(given)
        # UFL's objects are callable, and recurse for minutes when asked for a float.
        symbolic = array.dtype.kind == "O" and any(map(callable, array.flat))
        if array.dtype.kind not in "cmMb" and not symbolic:
            return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        pass
    refuse(name, given, wanted)


def interval(name: str, given: Any, wanted: str) -> tuple[float, float]:
    ends = numbers(name, given, wanted)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        refuse(name, given, wanted)
    return float(ends[0]), float(ends[1])


def instance(name: str, given: Any, kind: type) -> None:
    if not isinstance(given, kind):
        refuse(name, given, f"an object of type {kind.__name__}")


def is_collection(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    text_or_field = isinstance(given, str | bytes | Mapping) or callable(given)
    return isinstance(given, Iterable) and not text_or_field


def several(name: str, given: Any, *kinds: type) -> Any:
    """A list or a tuple of objects of these kinds. One alone stands for a tuple of it."""
    wanted = f"a list of {' or '.join(kind.__name__ for kind in kinds)} objects"
    if isinstance(given, kinds):
        return (given,)
    if not is_collection(given):
        refuse(name, given, wanted)
    given = given if isinstance(given, list) else tuple(given)
    for each in given:
        if not isinstance(each, kinds):
            refuse(f"{name} has an entry that", each, wanted)
    return given


def check_choices(description: Any) -> None:
    """Hold each field whose type is a `Literal` to its words."""
    for name, words in choices(type(description)).items():  # type: ignore[arg-type]
        given = getattr(description, name)
        if not isinstance(given, str | None) or given not in words:
            advice = suggest(given if isinstance(given, str) else "", filter(None, words))
            raise InputError(f"{name} cannot be {shown(given)}. {advice}")


@cache
def choices(kind: type) -> dict[str, tuple]:
    hints = get_type_hints(kind).items()
    return {name: get_args(hint) for name, hint in hints if get_origin(hint) is Literal}
