"""The readings of all experiments, end to end."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse

from matrixid.forward.model import Model
from matrixid.forward.observation.extent import Extent
from matrixid.forward.observation.offsets import Offsets
from matrixid.forward.observation.sampling import Sampling
from matrixid.forward.observation.survey import Survey, distinct
from matrixid.linalg.matrices import to_petsc
from matrixid.parallel import total
from matrixid.problem import Readings

#: A test that is read in its own well surveys at least this many radii.
_RADII = 100


class Observations:
    """Arrays have a row for each of this rank's readings. All calls are collective.

    `of` and `back` are B and Bᵀ for steady states, whose readings each have their own sensor.
    """

    def __init__(self, model: Model, readings: Sequence[Readings | fem.Function]) -> None:
        self.model: Any = model
        self.comm = model.comm
        self.surveys = [Survey(model, k, each) for k, each in enumerate(readings)]
        for earlier, survey in pairwise(self.surveys):  # Most are read at the same places.
            if survey.full and _are_equal(earlier.rows, survey.rows):
                survey.rows = earlier.rows
        sizes = [len(survey.value) for survey in self.surveys]
        ends = np.cumsum(sizes)
        self.parts = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
        self.experiment = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        self.value = self.joined("value")
        self.usable = ~(self.joined("missing") | self.joined("in_well") | self.joined("untimely"))
        model.locator.forget()
        self.full = all(survey.full for survey in self.surveys)
        self.sampling = Sampling(model, self.surveys)
        self.of, self.back = self.sampling.of, self.sampling.back

    def joined(self, name: str) -> NDArray:
        return np.concatenate([getattr(survey, name) for survey in self.surveys])

    def sums(self, values: NDArray | None) -> NDArray:
        """Each experiment's sum of the values, or its number of readings."""
        return total(self.comm, np.bincount(self.experiment, values, len(self.surveys)))

    def losses(self, scalars: NDArray) -> NDArray | float:
        """What the wells' resistances add to the readings inside them."""
        if not any(survey.wellbores for survey in self.surveys):
            return 0.0
        values = self.model.symbols.values
        return np.concatenate([s.losses(values(scalars, k)) for k, s in enumerate(self.surveys)])

    def normal_matrix(self, k: int, weights: NDArray) -> sparse.csr_array:
        """This rank's rows of Bᵀ W B for one experiment."""
        vertices = self.model.grid.vertices
        rows = sparse.csr_array(self.surveys[k].rows * np.sqrt(weights[self.parts[k], None]))
        root = to_petsc(self.comm, rows, vertices.owned)
        product = root.transposeMatMult(root)
        starts, columns, values = product.getValuesCSR()
        root.destroy()
        product.destroy()
        return sparse.csr_array((values, columns, starts), (vertices.owned, rows.shape[1]))

    @cached_property
    def levelless(self) -> NDArray:
        """The experiments whose steady u is known only up to a constant."""
        model, problem = self.model, self.model.problem
        levelless = model.floating.copy()
        if problem.unbounded == "plane" and not problem.transient:
            for family in model.families:
                only_far = all(len(model.settings[k].conditions) == 1 for k in family.experiments)
                levelless[family.experiments] = family.matrix is None and only_far
        return levelless

    @cached_property
    def level(self) -> NDArray:
        """Each reading's piece and experiment as one number, or −1 if it has no level to fit."""
        model, width = self.model, len(self.surveys)
        shifting = self.levelless[self.experiment] & ~self.joined("differential")
        if not total(self.comm, shifting.sum()):
            return np.broadcast_to(-1, shifting.shape)
        pieces = np.rint(self.of(np.repeat(model.pieces.of_vertex[:, None], width, axis=1)))
        return np.where(shifting, pieces * width + self.experiment, -1).astype(int)

    @cached_property
    def sensor(self) -> NDArray:
        """A number for each reading's sensor, which is the same in all experiments and ranks."""
        places = np.concatenate([np.hstack([*each.places]) for each in self.surveys])
        first, own = distinct(places)
        shares = self.comm.allgather(places[first])
        numbers = distinct(np.concatenate(shares))[1][sum(map(len, shares[: self.comm.rank])) + own]
        tables = np.split(numbers, np.cumsum([each.rows.shape[0] for each in self.surveys])[:-1])
        return np.concatenate(
            [t[each.sensor] for t, each in zip(tables, self.surveys, strict=True)]
        )

    @cached_property
    def offsets(self) -> Offsets:
        levels = [self.level] if total(self.comm, (self.level >= 0).any()) else []
        match self.model.problem.data.offsets:
            case "sensor":
                levels.append(self.sensor)
            case "experiment":
                own = self.level if self.model.pieces.count > 1 else -1
                levels = [np.where(np.less(own, 0), self.experiment, own)]
        return Offsets(self.comm, levels)

    @cached_property
    def extent(self) -> Extent:
        """The surveyed part of a large body, or else the whole."""
        grid = self.model.grid
        wells = [well for each in self.model.problem.experiments for well in each.wells]
        points = np.vstack(
            [*(p for s in self.surveys for p in s.places), *(w.point[: grid.dim] for w in wells)]
        )
        least = _RADII * max((each.radius or 0 for each in wells), default=0)
        return Extent.around(grid, points[~np.isnan(points).any(axis=1)], least)


def _are_equal(a: sparse.csr_array, b: sparse.csr_array) -> bool:
    return all(map(np.array_equal, (a.indptr, a.indices, a.data), (b.indptr, b.indices, b.data)))
