"""Tensors drawn from the posterior."""

from collections.abc import Iterator

import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.posterior.covariance import Posterior
from matrixid.inverse.posterior.errors import Errors
from matrixid.linalg import random


def draw(posterior: Posterior, count: int, noise: float, joint: Errors | None) -> list[Function]:
    """As widely spread as the error bars say, and within the bounds. Collective."""
    objective, unknowns, model = posterior.objective, posterior.unknowns, posterior.objective.model
    departures: Iterator[NDArray]
    if joint is None:
        departures = (np.sqrt(noise) * each for each in posterior.samples(count))
    else:
        departures = _of_zones(objective, joint, count)
    rows = (unknowns.physical(objective.admissible(objective.x + each)) for each in departures)
    return [model.grid.cell_function(model.diffusion.matrices(unknowns.to_cells(q))) for q in rows]


def _of_zones(objective: Objective, joint: Errors, count: int) -> Iterator[NDArray]:
    """These have the mesh's and the model's error too."""
    size = objective.x.size
    values, vectors = np.linalg.eigh(joint.covariance[:size, :size])
    for seed in range(count):
        white = random.normal(np.arange(size), seed)
        yield (vectors @ (np.sqrt(values.clip(0)) * (white @ vectors))).reshape(objective.x.shape)
