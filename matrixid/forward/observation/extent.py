"""The part of a body that its experiments survey."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.parallel import total

#: The box around the wells and sensors is widened by this share of its longest side.
_MARGIN = 0.25
#: A bounded body is judged whole, unless that box is less than this share of its own.
_SMALL = 0.1


@dataclass(frozen=True, eq=False)
class Extent:
    """A box, with the `volumes` of the owned cells, which are 0 outside it, and their sum."""

    low: NDArray
    high: NDArray
    volumes: NDArray
    volume: float

    @classmethod
    def whole(cls, grid: Grid) -> "Extent":
        return cls(grid.low, grid.high, grid.volumes, grid.volume)

    @classmethod
    def around(cls, grid: Grid, points: NDArray, least: float) -> "Extent":
        """The surroundings of all ranks' points, at least `least` across. Collective."""
        low = total(grid.comm, points.min(axis=0, initial=np.inf), MPI.MIN)
        high = total(grid.comm, points.max(axis=0, initial=-np.inf), MPI.MAX)
        margin = max(_MARGIN * (high - low).max(), least / 2)
        low, high = np.maximum(low - margin, grid.low), np.minimum(high + margin, grid.high)
        volumes = grid.volumes * ((low <= grid.centres) & (grid.centres <= high)).all(axis=1)
        volume = total(grid.comm, volumes.sum())
        small = np.prod((high - low) / (grid.high - grid.low)) < _SMALL
        return cls(low, high, volumes, volume) if small and volume else cls.whole(grid)

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.high - self.low))

    @property
    def length(self) -> float:
        """The side of a square or cube with its volume."""
        return self.volume ** (1 / len(self.low))
