"""The unknown numbers of `[parameters]`, laid out as one vector."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.forward.zones import find_zones
from matrixid.problem import Parameter, Problem

#: By name, the time t and each parameter as one experiment sees it: a number, or one for each zone.
Values: TypeAlias = Mapping[str, Any]


class Symbols:
    """`names` and `parameters` have an entry for each of the vector's. Building is collective."""

    def __init__(self, grid: Grid, problem: Problem) -> None:
        self._given = problem.unknown_parameters
        self.zoned = frozenset(name for name, each in self._given.items() if each.per == "zone")
        self.by_experiment = frozenset(k for k, v in self._given.items() if v.per == "experiment")
        self.zoning = find_zones(grid, problem) if self.zoned else None
        owners = {"experiment": problem.names, "zone": self.zoning.names if self.zoning else []}
        self.names: list[str] = []
        self.parameters: list[Parameter] = []
        self._places: dict[str, slice] = {}
        for name, each in self._given.items():
            names = [f"{name}[{owner}]" for owner in owners[each.per]] if each.per else [name]
            self._places[name] = slice(len(self.names), len(self.names) + len(names))
            self.names += names
            self.parameters += [each] * len(names)
        self.guesses = np.array([each.start for each in self.parameters])

    def differing(self, a: NDArray, b: NDArray) -> frozenset[str]:
        return frozenset(name for name, at in self._places.items() if (a[at] != b[at]).any())

    def values(self, vector: NDArray, experiment: int) -> Values:
        return {
            name: vector[place]
            if name in self.zoned
            else float(vector[place][experiment if name in self.by_experiment else 0])
            for name, place in self._places.items()
        }
