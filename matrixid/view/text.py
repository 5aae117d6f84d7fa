"""Numbers and users' names, as people read them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_TERMS = {"value": "Dirichlet", "flux": "Neumann", "power": "Neumann", "transfer": "Robin"}


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}") + 0.0
    if 1000 <= abs(rounded) < 1e6:
        text = f"{rounded:,.0f}"
    else:
        text = f"{rounded:.{max(digits, 3)}g}".replace("e-0", "e-")
    return text.replace("e+0", "e").replace("e+", "e").replace("-", "−")


def percent(share: float | None, digits: int = 2) -> str:
    return "–" if share is None else f"{number(100 * share, digits)}%"


def coordinate(value: float, length: float) -> str:
    """A coordinate to a hundredth of the body's length, however far away the origin is."""
    decimals = 2 - math.floor(math.log10(length))
    return f"{round(value, decimals) + 0.0:.12g}".replace("-", "−")


def place(point: Any, lengths: Any) -> str:
    return f"({', '.join(map(coordinate, point, np.broadcast_to(lengths, len(point))))})"


def along(direction: Sequence[float]) -> str:
    vector = np.array(direction) * (-1 if direction[0] < 0 else 1)
    if abs(vector).max() > math.cos(math.radians(0.5)):
        return f"along {'xyz'[abs(vector).argmax()]}"
    if len(vector) == 3 and abs(vector[2]) > 0.005:
        return f"along ({', '.join(number(round(each, 2)) for each in vector)})"
    angle = round(math.degrees(math.atan2(vector[1], vector[0])))
    return f"{abs(angle)}° {'anticlockwise' if angle > 0 else 'clockwise'} from x"


def kind(condition: Mapping[str, Any]) -> str:
    """A boundary condition's keys, with the textbooks' name for each."""
    keys = condition["kind"].split(" and ")
    return " and ".join(f"{key} ({_TERMS[key]})" if key in _TERMS else key for key in keys)


def interval(ends: Sequence[float | None] | None) -> str:
    """With as many digits as it takes to tell the ends apart."""
    if not ends or ends[0] is None or ends[1] is None:
        return "undetermined"
    width, size = abs(ends[1] - ends[0]), max(abs(ends[0]), abs(ends[1]))
    digits = min(max(math.ceil(math.log10(size / width)) + 1, 3), 7) if width else 3
    return f"{number(ends[0], digits)} to {number(ends[1], digits)}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def printable(name: str, longest: int = 10_000) -> str:
    """With control characters spelt out, and cut to a length."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
    return text if len(text) <= longest else text[: longest - 1] + "…"
