"""The readings as a misfit takes them: corrected, weighted, and some of them left out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.observation.observations import Observations
from matrixid.linalg import random
from matrixid.parallel import largest, total

#: Where no noise is stated, the mesh's error is set against this share of the readings' rms.
_ASSUMED_NOISE = 0.01


@dataclass(frozen=True, eq=False)
class WeightedData:
    """All calls are collective.

    Attributes:
        weights: 1 / sigma², and 0 for a reading that is not used.
        sigma: The stated noise, if any.
        correction: What is added to each reading, for a baseline or for the mesh's error.
        independent: How many of the values are, where that is fewer than the readings.
    """

    observations: Observations
    weights: NDArray
    sigma: NDArray | None = None
    correction: NDArray | float = 0.0
    independent: float | None = None

    @cached_property
    def values(self) -> NDArray:
        return np.where(self.used, self.observations.value + self.correction, 0)

    @property
    def used(self) -> NDArray:
        return self.weights > 0

    @cached_property
    def count(self) -> float:
        """The number of readings, less the offsets that are fitted to them."""
        observations = self.observations
        offsets = observations.offsets.count(self.weights)
        return (self.independent or total(observations.comm, self.used.sum())) - offsets

    def with_mesh_error(self, typical: float) -> "WeightedData":
        """The mesh's error beside a well counts as noise, or Q would be bent to make up for it."""
        observations = self.observations
        squares, count = total(observations.comm, [self.values @ self.values, self.used.sum()])
        errors = observations.joined("mesh_error") / typical
        errors /= 1.0 if self.sigma is not None else _ASSUMED_NOISE * np.sqrt(squares / count)
        return replace(self, weights=self.weights / (1 + self.weights * errors**2))

    def nearest(self, fields: NDArray) -> "WeightedData":
        """Readings denser than the vertices, without the scatter that no P1 field could follow."""
        observations = self.observations
        covered = total(observations.comm, (observations.back(self.weights) > 0).sum())
        if covered >= total(observations.comm, self.used.sum()):
            return self
        correction = np.where(self.used, observations.of(fields) - observations.value, 0)
        return replace(self, correction=correction, independent=covered)

    @cached_property
    def keys(self) -> NDArray:
        """A number for each reading that depends neither on units nor on the order of rows."""
        observations, grid = self.observations, self.observations.model.grid
        spread = np.sqrt(total(grid.comm, self.values @ self.values) / max(self.count, 1)) or 1.0

        def rounded(column: NDArray) -> NDArray:
            # An irrational scale keeps round numbers away from where rounding could go either way.
            return np.rint(np.nan_to_num(column) * 1e4 / np.pi).astype(int)

        keys, extent = [], observations.extent if observations.model.problem.unbounded else grid
        for k, survey in enumerate(observations.surveys):
            places = (
                (each - extent.low) / extent.diameter for each in (survey.points, survey.reference)
            )
            columns = [*np.hstack(list(places)).T, self.values[observations.parts[k]] / spread]
            if observations.model.problem.transient:
                columns.append(
                    100 * survey.time / largest(grid.comm, abs(np.nan_to_num(survey.time)))
                )
            keys.append(random.mix(k, *map(rounded, columns)))
        return np.concatenate(keys)

    @cached_property
    def precisions(self) -> NDArray:
        """The weight at each vertex in an average experiment. That of sensors is spread evenly."""
        observations, model = self.observations, self.observations.model
        if observations.full:
            return observations.back(self.weights).mean(axis=1)
        density = total(model.comm, self.weights.sum()) / len(model.labels)
        return density * model.masses / total(model.comm, model.masses.sum())

    def noise(self, seed: int) -> NDArray:
        """Random errors of the readings' standard deviations."""
        return random.signs(self.keys, seed)[:, 0] / np.sqrt(np.where(self.used, self.weights, 1))


def stated_sigma(observations: Observations) -> NDArray | None:
    """Each reading's stated standard deviation, or None where none is stated. Collective."""
    comm, sigma = observations.comm, observations.joined("sigma")
    values, given = observations.value[observations.usable], sigma[~np.isnan(sigma)]
    squares, count = total(comm, [values @ values, len(values)])
    default = observations.model.problem.data.deviation(np.sqrt(squares / count))
    if np.isnan(default):
        squares, count = total(comm, [given @ given, len(given)])
        if not count:
            return None
        default = np.sqrt(squares / count)
    return (
        np.where(np.isnan(sigma), default, sigma)
        if len(given)
        else np.broadcast_to(default, sigma.shape)
    )
