"""Interpolation from a regular lattice, which serves any mesh as a coarse basis."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse


def interpolation(places: NDArray, points: NDArray) -> sparse.csr_array:
    """Multilinear, from a lattice on the unit box."""
    steps = places * (points - 1)
    below = steps.astype(int).clip(0, points - 2)
    corners = np.array(list(np.ndindex((2,) * len(points))))
    columns = [np.ravel_multi_index(tuple((below + each).T), points) for each in corners]
    weights = [abs(1 - each - (steps - below)).prod(axis=1) for each in corners]
    starts = len(corners) * np.arange(len(places) + 1, dtype=np.int32)
    arrays = np.ravel(weights, order="F"), np.ravel(columns, order="F").astype(np.int32), starts
    return sparse.csr_array(arrays, (len(places), points.prod()))
