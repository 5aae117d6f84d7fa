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
        self._loads = model.locator(points).unit_loads(model.grid).toarray()
        width = len(model.labels)
        # Places in a table of sensors by experiments, with a last row of zeros for "none".
        self._at, self._reference = index * width + evidence.observations.experiment
        self._shape = len(points) + 1, width
        self._factors: tuple[NDArray, NDArray, NDArray] | None = None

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

    def update(self, differences: NDArray) -> None:
        """Take the states' differences along the edges, for the model's present Q."""
        self._differences, self._factors = differences, None

    def read(self, conductances: NDArray) -> NDArray:
        """B A⁻¹ A(conductances) u."""
        greens, basis, mixing = self._factorised()
        table = np.zeros(self._shape)
        table[:-1] = total(self._model.comm, greens @ (basis * conductances).T) @ mixing
        return table.ravel()[self._at] - table.ravel()[self._reference]

    def adjoint(self, pulls: NDArray) -> NDArray:
        """The transpose of `read`."""
        greens, basis, mixing = self._factorised()
        size = int(np.prod(self._shape))
        table = np.bincount(self._at, pulls, size) - np.bincount(self._reference, pulls, size)
        table = total(self._model.comm, table).reshape(self._shape)[:-1]
        return np.einsum("ke,ke->e", (mixing @ table.T) @ greens, basis)

    def _factorised(self) -> tuple[NDArray, NDArray, NDArray]:
        """The Green's functions, and the states as a basis and its mixing, a row for each.

        Electrodes drive many more experiments than they can make independent.
        """
        if self._factors is None:
            model, differences = self._model, self._differences
            greens = model.solver(model.families[0]).solve(self._loads, rtol=1e-7)
            values, vectors = np.linalg.eigh(total(model.comm, differences.T @ differences))
            mixing = vectors[:, values > 1e-13 * values[-1]].T
            self._factors = model.edges.differences(greens).T.copy(), mixing @ differences.T, mixing
        return self._factors
