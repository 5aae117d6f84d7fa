"""Which cells share a tensor: none, those of a zone, or all."""

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.model import Model
from matrixid.forward.zones import Zoning, find_zones
from matrixid.linalg.matrices import membership
from matrixid.parallel import total


class Cells:
    """A row for each of this rank's cells."""

    def __init__(self, model: Model) -> None:
        self.names: list[str] = []
        self.row_of_cell = np.arange(*model.grid.cells.map.local_range)

    def to_cells(self, rows: NDArray) -> NDArray:
        return rows

    from_cells = to_cells


class Zones:
    """A row for each zone. Rank 0 holds them all, so that sums count each once. Collective."""

    def __init__(self, model: Model, zoning: Zoning) -> None:
        self._comm, self.names, self.row_of_cell = model.comm, zoning.names, zoning.of_cell
        self._members = membership(zoning.of_cell, len(self.names))

    def to_cells(self, rows: NDArray) -> NDArray:
        return self._comm.bcast(rows).take(self.row_of_cell, axis=0)

    def from_cells(self, values: NDArray) -> NDArray:
        """Each row's sum over its cells."""
        columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
        rows = total(self._comm, self._members @ columns).reshape(-1, *values.shape[1:])
        return rows if self._comm.rank == 0 else rows[:0]


def partition(model: Model, per: str) -> Cells | Zones:
    if per == "cell":
        return Cells(model)
    whole = Zoning(["domain"], np.zeros(model.grid.cells.owned, dtype=int))
    return Zones(model, whole if per == "domain" else find_zones(model.grid, model.problem))
