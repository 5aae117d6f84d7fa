"""Point sources: rate · δ(x − well), each from its start until its stop."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.errors import InputError
from matrixid.fem.grid import place
from matrixid.forward.quantities import Amplitude, around
from matrixid.forward.symbols import Values
from matrixid.forward.terms.assembler import Assembler, Setting
from matrixid.forward.terms.term import Part, Shape, Term
from matrixid.problem import Well


class Schedule(Amplitude):
    """The sum over wells of the product of their `keys`, while each is running."""

    def __init__(self, assembler: Assembler, wells: Sequence[Well], label: str, *keys: str) -> None:
        self._timed = assembler.problem.transient
        self._periods = [(well.start, well.stop) for well in wells]
        self._factors = [
            [assembler.amplitude(getattr(well, key), f"{label}: {key}") for key in keys]
            for well in wells
        ]
        everything = [each for factors in self._factors for each in factors]
        self.symbols = frozenset("t" * self._timed).union(*(each.symbols for each in everything))
        self.switches = np.concatenate(
            [around(np.ravel(self._periods)), *(each.switches for each in everything)]
        )

    def __call__(self, values: Values) -> NDArray | float:
        return sum(
            prod(each(values) for each in factors)
            * ((start < values["t"]) & (values["t"] <= stop) if self._timed else 1.0)
            for factors, (start, stop) in zip(self._factors, self._periods, strict=True)
        )


def wells(assembler: Assembler, setting: Setting) -> Iterator[Term]:
    """Wells at one place share their load. So do wells with constant rates in the same period."""
    given, label = setting.experiment.wells, setting.label
    if not given:
        return
    loads = _unit_loads(assembler, given, label)
    by_place, by_period = {}, {}  # type: ignore[var-annotated]
    for k, well in enumerate(given):
        by_place.setdefault(well.point, []).append(k)
    for members in by_place.values():
        if len(members) == 1 and isinstance((well := given[members[0]]).rate, float):
            by_period.setdefault((well.start, well.stop), []).extend(members)
        else:
            schedule = Schedule(assembler, [given[k] for k in members], label, "rate")
            yield _term(loads[:, members[:1]] @ np.ones(1), schedule)
    for (start, stop), members in by_period.items():
        running = Well((0, 0), 1.0, start=start, stop=stop)
        load = loads[:, members] @ np.array([given[k].rate for k in members])
        yield _term(load, Schedule(assembler, [running], label, "rate"))


def _term(load: NDArray, amplitude: Amplitude) -> Term:
    return Term(load=Part(Shape(lambda _: load), [amplitude]))


def _unit_loads(assembler: Assembler, wells: Sequence[Well], label: str) -> sparse.csc_array:
    grid, elevation = assembler.grid, assembler.problem.elevation
    for well in wells:
        if len(well.point) < grid.dim or well.point[grid.dim :] not in ((), (0,), (elevation,)):
            raise InputError(
                f"{label}: a well is at {place(np.array(well.point))}, but the mesh is "
                f"{grid.dim}D. Give {grid.dim} coordinates."
            )
    points = np.array([well.point[: grid.dim] for well in wells])
    located = assembler.locator(points)
    if not located.found.all():
        raise InputError(
            f"{label}: the well at {place(points[located.found.argmin()])} is outside the mesh, "
            f"which spans {place(grid.low)} to {place(grid.high)}. "
            "Check its coordinates and their unit."
        )
    return located.unit_loads(grid).tocsc()
