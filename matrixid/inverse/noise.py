"""How much white noise a full field holds, and how far that relaxes the energy misfit."""

import numpy as np
from numpy.typing import NDArray

from matrixid.forward import random
from matrixid.forward.model import Model
from matrixid.forward.reconstruction import reconstruct
from matrixid.inverse.evidence import Evidence
from matrixid.parallel import quantile, total


def estimate_noise(evidence: Evidence, fields: NDArray, gaps: NDArray) -> float:
    """The readings' standard deviation, or 0 where the mesh is too small to tell. Collective.

    Repeated Laplacians remove what is smooth. What remains is compared with what the same steps
    leave of unit noise. Kinks in u inflate the larger remainders, so low quantiles count too.
    """
    observations, model = evidence.observations, evidence.observations.model
    grid, used = model.grid, evidence.used
    white = reconstruct(observations, random.normal(evidence.keys, 0), used)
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
    # Readings denser than the vertices also scatter about the nearest field.
    left = (evidence.values - observations.of(fields))[used]
    squares, spare = total(model.comm, [left @ left, len(left) - (~gaps).sum()])
    scatter = np.sqrt(squares / spare) if spare > 0.5 * evidence.count else 0.0
    return max(min(estimates, default=0.0), scatter)


def mesh_slack(model: Model, signal: float) -> float:
    """The energy of the discretisation error for each value, from the states' total energy."""
    grid = model.grid
    vertices = grid.vertices.map.size_global
    return signal * vertices ** (-2 / grid.dim) / (vertices * model.loads.shape[1])


def noise_slack(evidence: Evidence, typical: float, signal: float) -> float:
    """The slack at which z follows the readings over a few times the detail that they resolve.

    Finer detail is then fitted as by least squares, and coarser as by the energy misfit, whose
    Hessian the cell-local preconditioner matches.
    """
    model = evidence.observations.model
    grid = model.grid
    precision = total(model.comm, evidence.weights.sum()) / model.loads.shape[1]
    information = precision * signal * grid.length**2 / (typical * grid.volume)
    reach = 5 * grid.length * information ** (-1 / (4 + grid.dim))
    return typical * grid.volume / (precision * reach**2)
