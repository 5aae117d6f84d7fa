"""Hessian products without solves, where few sensors serve all experiments."""

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.evidence import Evidence
from matrixid.parallel import total

#: Up to this many sensors, one solve for each is cheaper than two for each Hessian product.
_FEW_SENSORS = 400
_MOST_ENTRIES = 100_000_000


class Sensors:
    """The Green's functions of a few sensors that all experiments share, on the edges."""

    def __init__(self, evidence: Evidence, points: NDArray, index: NDArray) -> None:
        model = self._model = evidence.observations.model
        located, width = model.locator(points), model.loads.shape[1]
        rows = located.vertices - model.grid.vertices.map.local_range[0]
        sensor, corner = np.nonzero((rows >= 0) & (rows < len(model.loads)))
        self._loads = np.zeros((len(model.loads), len(points)))
        self._loads[rows[sensor, corner], sensor] = located.weights[sensor, corner]
        # Places in a table of sensors by experiments, with a last row of zeros for "none".
        self._at, self._reference = index * width + evidence.observations.experiment
        self._shape = len(points) + 1, width
        self._greens: NDArray | None = None

    @classmethod
    def if_few(cls, evidence: Evidence) -> "Sensors | None":
        observations, model = evidence.observations, evidence.observations.model
        vertices = model.grid.vertices.map.size_global
        most = min(_FEW_SENSORS, _MOST_ENTRIES * model.comm.size // (7 * vertices))
        dense = any(survey.full for survey in observations.surveys)
        if dense or len(model.families) > 1 or observations.sums(evidence.used).max() > 2 * most:
            return None
        places = np.stack([observations.joined("points"), observations.joined("reference")])
        real = evidence.used & ~np.isnan(places).any(axis=2)
        mine, inverse = np.unique(places[real], axis=0, return_inverse=True)
        everyone = model.comm.allgather(mine)
        points, position = np.unique(np.concatenate(everyone), axis=0, return_inverse=True)
        if len(points) > most:
            return None
        index = np.full(real.shape, len(points))
        index[real] = position[sum(map(len, everyone[: model.comm.rank])) + inverse]
        return cls(evidence, points, index)

    def invalidate(self) -> None:
        self._greens = None

    def read(self, flows: NDArray) -> NDArray:
        """B A⁻¹ applied to the net of these flows along the edges."""
        table = np.zeros(self._shape)
        table[:-1] = total(self._model.comm, self.greens.T @ flows)
        return table.ravel()[self._at] - table.ravel()[self._reference]

    def adjoint(self, pulls: NDArray) -> NDArray:
        """The differences of A⁻¹ Bᵀ pulls along the edges."""
        size = int(np.prod(self._shape))
        table = np.bincount(self._at, pulls, size) - np.bincount(self._reference, pulls, size)
        return self.greens @ total(self._model.comm, table).reshape(self._shape)[:-1]

    @property
    def greens(self) -> NDArray:
        if self._greens is None:
            solver = self._model.solver(self._model.families[0])
            self._greens = self._model.edges.differences(solver.solve(self._loads, rtol=1e-7))
        return self._greens
