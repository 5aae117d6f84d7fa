"""One experiment: what drives the body, and what was read."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
import ufl
from dolfinx.fem import Function

from matrixid.errors import InputError
from matrixid.problem.boundary import Boundary
from matrixid.problem.checks import instance, interval, numbers, positive, refuse, settle, several
from matrixid.problem.readings import Readings
from matrixid.problem.values import Value, as_value, settle_values


@dataclass(frozen=True, eq=False)
class Well:
    """A point source that adds `rate` · δ(x − `at`) from the time `start` until `stop`.

    With a `radius`, a reading at the well is u at its wall + `resistance` · `rate`.
    """

    at: Sequence[float]
    rate: Value
    _: KW_ONLY
    start: float = 0.0
    stop: float = np.inf
    radius: float | None = None
    resistance: Value = 0.0

    def __post_init__(self) -> None:
        at = numbers("at", self.at, wanted := "two or three finite coordinates")
        if at.shape not in ((2,), (3,)) or not np.isfinite(at).all():
            refuse("at", self.at, wanted)
        period = [self.start, self.stop]
        start, stop = interval("start to stop", period, "two times, the earlier first")
        settle(self, start=start, stop=stop)
        settle(self, **{key: as_value(key, getattr(self, key)) for key in ("rate", "resistance")})
        if self.radius is not None:
            settle(self, radius=positive("radius", self.radius))
        elif not isinstance(self.resistance, float) or self.resistance:
            raise InputError("resistance needs the well's radius. Give both.")

    @property
    def point(self) -> tuple[float, ...]:
        """`at`, which stays as it was given, as a tuple of floats."""
        return tuple(np.asarray(self.at, dtype=float).tolist())


@dataclass(frozen=True, eq=False)
class Experiment:
    """One set of sources and boundary conditions, with its readings of u.

    `source` may also be a linear UFL form on the mesh's P1 space. `boundary` and `initial`
    override the problem's. `readings` may be a scalar Function on any mesh: a full field.
    """

    name: str = ""
    _: KW_ONLY
    source: Value | ufl.Form = 0.0
    wells: Sequence[Well] = ()
    boundary: Sequence[Boundary] = ()
    readings: Readings | Function | None = None
    initial: Value | None = None

    def __post_init__(self) -> None:
        if isinstance(self.name, Integral) and not isinstance(self.name, bool):
            settle(self, name=str(self.name))
        instance("name", self.name, str)
        if not isinstance(self.source, ufl.Form):
            settle(self, source=as_value("source", self.source))
        settle_values(self, "initial")
        settle(self, wells=several("wells", self.wells, Well))
        settle(self, boundary=several("boundary", self.boundary, Boundary))
        if not isinstance(self.readings, Readings | Function | None):
            refuse("readings", self.readings, "Readings(points, values) or a Function")
