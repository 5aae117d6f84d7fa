"""Every key of the problem file, with the kinds of value that it takes.

A table is a dict, a list of tables is a list of one dict, and alternatives are a tuple.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from matrixid.files.tables.headers import ALIASES


@dataclass(frozen=True)
class Kind:
    description: str
    accepts: Callable[[Any], bool]


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _list(accepts: Callable[[Any], bool], *lengths: int) -> Callable[[Any], bool]:
    def test(value: Any) -> bool:
        fits = isinstance(value, list) and (not lengths or len(value) in lengths)
        return fits and all(map(accepts, value))

    return test


def _text(description: str) -> Kind:
    return Kind(description, lambda value: isinstance(value, str) and bool(value.strip()))


NUMBER = Kind("a number", _is_number)
POSITIVE = Kind("a positive number", lambda value: _is_number(value) and value > 0)
COUNT = Kind("a whole number above 0", lambda value: POSITIVE.accepts(value) and value % 1 == 0)
WHOLE = Kind("a whole number", lambda value: type(value) is int and _is_number(value))
TRUTH = Kind("true or false", lambda value: isinstance(value, bool))
POINT = Kind("a point such as [0.2, 0.3]", _list(_is_number, 2, 3))
PAIR = Kind("a point such as [0, 0]", _list(_is_number, 2))
MATRIX = Kind("a matrix such as [[2, 0], [0, 1]]", _list(POINT.accepts, 2, 3))
NAME, PATH = _text("a name in quotes"), _text("a path in quotes")
EXPRESSION = _text("an expression in quotes")
OPTION = Kind("a number, text, true or false", lambda value: isinstance(value, str | int | float))

TABLE = {"file": PATH, "column": _text("a column's name, or an expression of columns")}
FIELD = (NUMBER, EXPRESSION, TABLE)
TENSOR = (NUMBER, MATRIX, _text("a result file in quotes"))
TERM = (NUMBER, _text("an expression in m"))
BOUNDARY = {
    "where": (_text('"all", a group or a condition in quotes'), WHOLE, TABLE),
    **dict.fromkeys(("value", "flux", "power", "transfer", "ambient"), FIELD),
}
_is_time = lambda value: type(value) in (int, float) and value == value  # noqa: E731
TIME = Kind("a time", _is_time)
LOG = {
    "start": (NUMBER, NAME, Kind("a date", lambda value: hasattr(value, "isoformat"))),
    "date_format": NAME,
    "times": (Kind("a list of times", _list(_is_number)), {"start": NUMBER, "step": POSITIVE}),
    "sensors": PATH,
    "face": (NAME, WHOLE),
    "missing": (NUMBER, NAME, Kind("a list", _list(lambda v: _is_number(v) or isinstance(v, str)))),
    "window": Kind("[from, to]", _list(_is_time, 2)),
}
SCHEMA = {
    "equation": dict.fromkeys(("storage", "reaction", "ambient", "initial"), FIELD),
    "parameters": Kind("a table of parameters", lambda value: isinstance(value, dict)),
    "mesh": {
        "file": PATH,
        "zones": (NAME, Kind("a list of group names", _list(NAME.accepts))),
        "box": Kind("two corners such as [[0, 0], [1, 1]]", _list(POINT.accepts, 2)),
        "cells": (
            Kind("a count for each axis, such as [48, 48]", _list(COUNT.accepts, 2, 3)),
            COUNT,
        ),
        "disc": {"centre": PAIR, "center": PAIR, "radius": POSITIVE},
        "polygon": Kind("corners such as [[0, 0], [4, 0], [2, 3]]", _list(PAIR.accepts)),
        "size": POSITIVE,
        "unbounded": NAME,
        "reach": POSITIVE,
        "axisymmetric": TRUTH,
    },
    "coefficient": {
        "kind": NAME,
        "per": NAME,
        "bounds": Kind("[low, high]", _list(lambda v: _is_number(v) or v == float("inf"), 2)),
        "prior": TENSOR,
        "axis": Kind("a vector", _list(lambda v: _is_number(v) or isinstance(v, str), 2, 3)),
    },
    "penalty": {"kind": NAME, "scale": NAME, "weight": (NUMBER, _text('"auto" or "a-priori"'))},
    "solver": {
        "method": NAME,
        "max_iterations": COUNT,
        "tolerance": POSITIVE,
        "petsc": Kind(
            'options such as { pc_type = "gamg" }',
            lambda value: isinstance(value, dict) and all(map(OPTION.accepts, value.values())),
        ),
        **dict.fromkeys(("start", "anchor"), TENSOR),
        **dict.fromkeys(("alpha", "beta", "gamma"), TERM),
    },
    "boundary": [BOUNDARY],
    "data": {
        "file": PATH,
        "wells": PATH,
        "noise": (NUMBER, _text('a share such as "1%"')),
        "loss": NAME,
        "offsets": NAME,
        **LOG,
        "extend": TRUTH,
        "columns": dict.fromkeys(ALIASES, Kind("a header in quotes", lambda v: isinstance(v, str))),
        "extent": Kind("two corners such as [[0, 0], [0.4, 0.3]]", _list(PAIR.accepts, 2)),
    },
    "experiment": [
        {
            "name": (NAME, WHOLE),
            "source": FIELD,
            "wells": [
                {
                    "at": POINT,
                    "rate": FIELD,
                    "start": (TIME, LOG["start"][1], LOG["start"][2]),
                    "stop": (TIME, LOG["start"][1], LOG["start"][2]),
                    "radius": POSITIVE,
                    "resistance": (NUMBER, EXPRESSION),
                }
            ],
            "initial": FIELD,
            **LOG,
            "boundary": [BOUNDARY],
            "data": PATH,
        }
    ],
}
