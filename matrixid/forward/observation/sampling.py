"""The operator B, which reads each of several columns of states at its experiment's sensors."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.forward.model import Model
from matrixid.forward.observation.survey import Survey
from matrixid.linalg.matrices import Rows, rows_of
from matrixid.parallel import total

#: Up to this many sensors, one solve for each is cheaper than two for each Hessian product,
_FEW_SENSORS = 400
#: unless a rank would keep more entries of Green's functions than this.
_MOST_ENTRIES = 100_000_000


class Sampling:
    """Has a row for each column and each of its survey's sensors, in that order. Collective.

    `matrices` says for how many matrices Green's functions would be kept.
    """

    def __init__(self, model: Model, surveys: Sequence[Survey], matrices: int = 1) -> None:
        self._model, self._surveys, self._matrices = model, surveys, matrices
        self.column = np.arange(len(surveys), dtype=np.int32).repeat(
            [s.rows.shape[0] for s in surveys]
        )

    def of(self, states: NDArray) -> NDArray:
        return (self._operator @ states.reshape(-1, 1))[:, 0]

    def back(self, readings: NDArray) -> NDArray:
        """The transpose of `of`."""
        return self._operator.transposed(readings[:, None]).reshape(-1, len(self._surveys))

    @cached_property
    def sensors(self) -> "Sensors | None":
        """The distinct places, if they are few and every column solves with the same matrix."""
        model, surveys = self._model, self._surveys
        entries = 7 * model.grid.vertices.map.size_global * self._matrices
        most = min(_FEW_SENSORS, _MOST_ENTRIES * model.comm.size // entries)
        counts = total(model.comm, [each.rows.shape[0] for each in surveys])
        plain = not any(each.full or each.wellbores for each in surveys)
        if not plain or len(model.families) > 1 or counts.max() > 2 * most:
            return None
        places = np.concatenate([each.places for each in surveys], axis=1)
        read = np.concatenate([np.diff(each.rows.indptr) > 0 for each in surveys])
        real = read & ~np.isnan(places).any(axis=2)
        mine, inverse = np.unique(places[real], axis=0, return_inverse=True)
        everyone = model.comm.allgather(mine)
        points, position = np.unique(np.concatenate(everyone), axis=0, return_inverse=True)
        if len(points) > most:
            return None
        index = np.full(real.shape, len(points))
        index[real] = position[sum(map(len, everyone[: model.comm.rank])) + inverse]
        return Sensors(model, points, index * len(surveys) + self.column, len(surveys))

    @cached_property
    def _operator(self) -> Rows:
        width, model = len(self._surveys), self._model
        rows = sparse.vstack([survey.rows for survey in self._surveys], format="csr")
        columns = rows.indices * np.int64(width) + np.repeat(self.column, np.diff(rows.indptr))
        shape = rows.shape[0], rows.shape[1] * width
        rows = sparse.csr_array((rows.data, columns, rows.indptr), shape)
        return Rows(model.comm, rows, model.grid.vertices.owned * width)


class Sensors:
    """Tables of u by point and column. Each reading is one entry less its reference's, if any."""

    def __init__(self, model: Model, points: NDArray, entries: NDArray, width: int) -> None:
        self.loads = model.locator(points).unit_loads(model.grid).toarray()
        self._comm, self._shape = model.comm, (len(points), width)
        signs = (entries < len(points) * width) * [[1.0], [-1.0]]  # Beyond the table is "none".
        self._picks = rows_of(entries.T, signs.T, len(points) * width)

    def readings(self, tables: NDArray) -> NDArray:
        """A row for each table."""
        return (self._picks @ tables.reshape(len(tables), -1).T).T

    def tables(self, readings: NDArray) -> NDArray:
        """The transpose of `readings`. Collective."""
        return total(self._comm, (self._transposed @ readings.T).T).reshape(-1, *self._shape)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self._picks.T
