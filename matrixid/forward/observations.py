"""The readings of all experiments, and the operator B that takes them from the states."""

from functools import cached_property

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse

from matrixid.forward.model import Model
from matrixid.forward.survey import Survey
from matrixid.linalg.matrices import Operator, to_petsc
from matrixid.parallel import total
from matrixid.problem import Readings


class Observations:
    """All surveys end to end: arrays have a row for each of this rank's readings."""

    def __init__(self, model: Model, readings: list[Readings | fem.Function]) -> None:
        self.model, self.comm = model, model.comm
        self.surveys = [Survey(model, k, each) for k, each in enumerate(readings)]
        sizes = [len(survey.value) for survey in self.surveys]
        ends = np.cumsum(sizes)
        self.parts = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self.experiment = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        self.value = self.joined("value")
        self.usable = ~(self.joined("missing") | self.joined("in_well"))
        model.locator.forget()
        self.full = all(survey.full for survey in self.surveys)

    def joined(self, name: str) -> NDArray:
        return np.concatenate([getattr(survey, name) for survey in self.surveys])

    def of(self, states: NDArray) -> NDArray:
        """B u. Collective."""
        return self._operator @ states

    def back(self, readings: NDArray) -> NDArray:
        """Bᵀ r. Collective."""
        return self._operator.transposed(readings).reshape(-1, len(self.surveys))

    def sums(self, values: NDArray | None) -> NDArray:
        """Each experiment's sum of the values, or its number of readings. Collective."""
        return total(self.comm, np.bincount(self.experiment, values, len(self.surveys)))

    def levels(self, residuals: NDArray, weights: NDArray) -> NDArray:
        """By piece and experiment, the constant that a floating body's residuals call for.

        Collective.
        """
        shape = self.model.pieces.count, len(self.surveys)
        if self._floats is None:
            return np.zeros(shape)
        size = shape[0] * shape[1]
        sums = [
            np.bincount(self._floats, each, size + 1) for each in (weights * residuals, weights)
        ]
        sums, weights = total(self.comm, sums)[:, :size]
        return (sums / np.maximum(weights, 1e-300)).reshape(shape)

    def offsets(self, residuals: NDArray, weights: NDArray) -> NDArray | float:
        """What `levels` adds to each reading. Collective."""
        if self._floats is None:
            return 0.0
        return np.append(self.levels(residuals, weights), 0)[self._floats]

    def normal_matrix(self, k: int, weights: NDArray) -> sparse.csr_array:
        """This rank's rows of Bᵀ W B for one experiment. Collective."""
        vertices = self.model.grid.vertices
        rows = sparse.csr_array(self.surveys[k].rows * np.sqrt(weights[self.parts[k], None]))
        root = to_petsc(self.comm, rows, vertices.owned)
        product = root.transposeMatMult(root)
        starts, columns, values = product.getValuesCSR()
        root.destroy()
        product.destroy()
        return sparse.csr_array((values, columns, starts), (vertices.owned, rows.shape[1]))

    @cached_property
    def _floats(self) -> NDArray | None:
        """Each reading's index in the flattened levels, or one past their end if it has none."""
        model, width = self.model, len(self.surveys)
        shifting = model.floating[self.experiment] & ~self.joined("differential")
        if not total(self.comm, shifting.sum()):
            return None
        pieces = np.rint(self.of(np.repeat(model.pieces.of_vertex[:, None], width, axis=1)))
        return np.where(
            shifting, pieces * width + self.experiment, model.pieces.count * width
        ).astype(int)

    @cached_property
    def _operator(self) -> Operator:
        width = len(self.surveys)
        rows = sparse.vstack([survey.rows for survey in self.surveys], format="csr")
        columns = rows.indices * np.int64(width) + np.repeat(self.experiment, np.diff(rows.indptr))
        shape = rows.shape[0], rows.shape[1] * width
        rows = sparse.csr_array((rows.data, columns, rows.indptr), shape)
        return Operator(to_petsc(self.comm, rows, self.model.loads.size))
