"""The paths along which a step is searched. Each gives the unknowns at a length from 0 to 1."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.parameters.tensor import TensorField
from matrixid.linalg import tensors

#: The most that one step changes log Q in any cell.
LONGEST = 2.0


def line_in_log(x: NDArray, direction: NDArray) -> Callable[[float], NDArray]:
    """Each row goes no further than a linear model can foresee."""
    furthest = LONGEST / np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-300)
    return lambda length: x + np.minimum(length, furthest) * direction


def line_in_Q(
    unknowns: TensorField, x: NDArray, direction: NDArray, straight: float
) -> Callable[[float], NDArray]:
    """Q^½ (I + t) Q^½ for the relative change t, bent where it falls by more than `straight`.

    In one dimension the energy's minimum lies at 1 / √(1 − 2t), and the bend has that shape.
    """
    values, vectors = tensors.eigen(unknowns.matrices(x))
    change = tensors.congruent(vectors.mT, unknowns.matrices(direction))
    values, change = unknowns.scale.inverse(values), change * unknowns.scale.differences(values)
    roots = np.sqrt(values)[:, None, :]
    rates, axes = tensors.eigen(change / (roots * roots.mT))
    vectors *= roots

    def path(length: float) -> NDArray:
        t = length * rates
        bent = (1 - straight) / np.sqrt(1 + 2 * abs(t + straight) / (1 - straight))
        factors = np.where(t < -straight, bent, 1 + t).clip(np.exp(-LONGEST), np.exp(LONGEST))
        Q = tensors.congruent(vectors, tensors.compose(factors, axes))
        return tensors.to_coordinates(unknowns.scale.of_matrices(Q), unknowns.frame)

    return path
