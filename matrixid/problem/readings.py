"""Measured values of u."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.problem.checks import instance, is_collection, numbers, refuse, settle, truth

#: The arrays that have a row for each reading.
COLUMNS = ("points", "values", "sigma", "reference", "baseline", "times")


@dataclass(frozen=True, eq=False)
class Readings:
    """Measured values of u at points. A NaN or masked value is a missing reading.

    Attributes:
        points: Shape (n, d).
        values: Shape (n,).
        times: Shape (n,), for a transient problem.
        sigma: Each reading's standard deviation; NaN leaves it to the problem's noise.
        reference: Shape (n, d). The reading is u(point) − u(reference), or u(point) where NaN.
        baseline: The same readings on a uniform body.
        spread: Whether each rank holds its own share of the rows, in rank order. Otherwise all
            ranks hold the same rows.
        origin: The file that the rows came from, and `lines` their line numbers, for messages.
    """

    points: NDArray
    values: NDArray
    _: KW_ONLY
    times: NDArray | None = None
    sigma: NDArray | None = None
    reference: NDArray | None = None
    baseline: NDArray | None = None
    spread: bool = False
    origin: str = ""
    lines: NDArray | None = None

    def __post_init__(self) -> None:
        points = numbers("points", self.points)
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise InputError(f"The points have shape {points.shape}. Give (n, 2) or (n, 3).")
        settle(self, points=points, spread=truth("spread", self.spread))
        instance("origin", self.origin, str)
        if self.lines is not None and not is_collection(self.lines):
            refuse("lines", self.lines, "a line number for each reading")
        for name in COLUMNS[1:]:
            if (given := getattr(self, name)) is None and name != "values":
                continue
            array = numbers(name, given)
            shape = points.shape if name == "reference" else points.shape[:1]
            if name in ("sigma", "times") and array.ndim == 0:
                array = np.full(shape, array)
            if array.shape != shape:
                raise InputError(f"The readings' {name} has shape {array.shape}. Give {shape}.")
            settle(self, **{name: array})
