"""Readings as P1 fields, and how much white noise they hold."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.model import Model
from matrixid.forward.observation.reconstruction import reconstruct
from matrixid.inverse.data import WeightedData
from matrixid.linalg import random
from matrixid.parallel import quantile, total


@dataclass(frozen=True, eq=False)
class FullFields:
    """The fields nearest to the readings, with a column for each experiment.

    Attributes:
        gaps: The free vertices that no reading is near.
        energy: That of the states for a typical, uniform Q.
        noise: The standard deviation that they show, or 0 if it is stated or cannot be told.
        noise_share: The energy that the stated or shown noise adds to them, over their own.
    """

    values: NDArray
    gaps: NDArray
    energy: float
    noise: float
    noise_share: float


def full_fields(data: WeightedData, typical: float) -> FullFields:
    """Collective."""
    observations, model = data.observations, data.observations.model
    model.set(model.uniform(typical))
    energy = model.energy(model.states())
    values = reconstruct(observations, data.values, data.weights)
    gaps = ~model.fixed & (observations.back(data.used * 1.0) == 0)
    noise = sigma = (
        _estimate_noise(data, values, gaps) if data.sigma is None and observations.full else 0.0
    )
    if data.sigma is not None:
        sigma = np.sqrt(total(model.comm, data.sigma**2 @ data.used) / data.count)
    return FullFields(values, gaps, energy, noise, noise_energy(model, typical, sigma) / energy)


def _estimate_noise(data: WeightedData, fields: NDArray, gaps: NDArray) -> float:
    """The readings' standard deviation, or 0 where the mesh is too small to tell. Collective.

    Repeated Laplacians remove what is smooth. What remains is compared with what the same steps
    leave of unit noise. Kinks in u inflate the larger remainders, and so give themselves away.
    """
    observations, model = data.observations, data.observations.model
    grid = model.grid
    white = reconstruct(observations, random.normal(data.keys, 0), data.weights)
    rim = grid.marked(grid.entity_vertices(grid.dim - 1, grid.boundary))
    conductance = model.diffusion.to_edges(model.uniform(1.0))
    pair = [np.where(gaps | model.fixed, np.nan, each) for each in (fields, white)]
    estimates = []
    for _ in range(3):
        pair = [model.edges.flows(conductance, each) for each in pair]
        pair = [np.where(rim[:, None], np.nan, each) for each in pair]
        known = ~np.isnan(pair[0])
        if total(model.comm, known.sum()) < 100:
            break
        for share in (0.2, 0.5):
            remainder, unit = (quantile(model.comm, abs(each[known]), share) for each in pair)
            estimates.append(remainder / unit)
    # White noise gives the same figure at every order and quantile; a rough field does not.
    if estimates and max(estimates[-2:]) > 1.4 * min(estimates[-2:]):
        estimates = []
    return min(estimates, default=0.0)


def noise_energy(model: Model, typical: float, sigma: float) -> float:
    """The energy that noise at the vertices adds to the fields. Collective."""
    trace = 2 * total(model.comm, model.diffusion.to_edges(model.uniform(typical)).sum())
    return sigma**2 * trace * len(model.labels)
