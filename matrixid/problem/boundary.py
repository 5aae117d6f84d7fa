"""Dirichlet, Neumann and Robin conditions, and the places where they hold."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from dolfinx.mesh import MeshTags
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import InputError
from matrixid.problem.checks import is_collection, positive, refuse, settle
from matrixid.problem.groups import Group
from matrixid.problem.values import Series, Value, is_function, settle_values

#: In a `Problem`, mesh tags and arrays of facets have become groups, and conditions functions.
Place: TypeAlias = str | int | Group | Callable[[NDArray], ArrayLike] | MeshTags | NDArray

BOUNDARY_VALUES = ("value", "flux", "power", "transfer", "ambient")


@dataclass(frozen=True, eq=False)
class Boundary:
    """A fixed `value` (Dirichlet), or an inflow Q∇u·n = `flux` + `transfer`·(`ambient` − u).

    Attributes:
        where: "all", a group or its name or number, a test of the boundary facets' midpoints as
            text or f(x), mesh tags, an array of facet indices, or a list of these for their union.
        value: It may also be fixed on a group of cells, inner facets or vertices. "data" takes it
            from the readings.
        ambient: Default: the equation's.
        power: The total inflow, spread evenly over `where`, in place of `flux`.
    """

    where: Place | Sequence[Place] = "all"
    _: KW_ONLY
    value: Value | None = None
    flux: Value | None = None
    transfer: Value | None = None
    ambient: Value | None = None
    power: Value | None = None

    def __post_init__(self) -> None:
        places = _places(self.where)
        settle(self, where=places[0] if len(places) == 1 else tuple(places))
        settle_values(self, *BOUNDARY_VALUES)
        given = [key for key in BOUNDARY_VALUES[:-1] if getattr(self, key) is not None]
        if len(given) != 1 and given not in (["flux", "transfer"], ["power", "transfer"]):
            raise InputError(
                f"A boundary has {' and '.join(given) or 'no condition'}. Give exactly one of "
                "value, flux, power and transfer. Only transfer may go with flux or power."
            )
        if self.ambient is not None and self.transfer is None:
            raise InputError("A boundary has ambient without transfer. Give both, or neither.")
        if isinstance(self.transfer, float):
            positive("transfer", self.transfer)


def _places(given: Any) -> list[Any]:
    if isinstance(given, Integral) and not isinstance(given, bool):
        return [int(given)]
    facets = isinstance(given, np.ndarray) and given.dtype.kind in "iu" and given.ndim == 1
    test = is_function(given) and not isinstance(given, Series)
    if facets or test or isinstance(given, str | Group | MeshTags):
        return [given]
    listed = given.dtype.kind in "UO" if isinstance(given, np.ndarray) else True
    places = [p for each in given for p in _places(each)] if listed and is_collection(given) else []
    if not places:
        refuse("where", given, '"all", a group or its name or tag, a condition, or a list of these')
    return places
