"""How much white noise a full field holds."""

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.model import Model
from matrixid.forward.reconstruction import reconstruct
from matrixid.inverse.evidence import Evidence
from matrixid.linalg import random
from matrixid.parallel import quantile, total


def estimate_noise(evidence: Evidence, fields: NDArray, gaps: NDArray) -> float:
    """The readings' standard deviation, or 0 where the mesh is too small to tell. Collective.

    Repeated Laplacians remove what is smooth. What remains is compared with what the same steps
    leave of unit noise. Kinks in u inflate the larger remainders, and so give themselves away.
    """
    observations, model = evidence.observations, evidence.observations.model
    grid = model.grid
    white = reconstruct(observations, random.normal(evidence.keys, 0), evidence.weights)
    rim = grid.marked(grid.entity_vertices(grid.dim - 1, grid.boundary))
    conductance = model.to_edges(model.uniform(1.0))[:, None]
    pair = [np.where(gaps | model.fixed, np.nan, each) for each in (fields, white)]
    estimates = []
    for _ in range(3):
        pair = [model.edges.balance(conductance * model.edges.differences(each)) for each in pair]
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
    trace = 2 * total(model.comm, model.to_edges(model.uniform(typical)).sum())
    return sigma**2 * trace * len(model.labels)
