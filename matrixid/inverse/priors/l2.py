"""Tikhonov regularisation, as in the paper:  ∫ |S − mean|²."""

from numpy.typing import NDArray

from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.priors.neighbours import find_neighbours
from matrixid.inverse.priors.prior import Prior


class L2(Prior):
    def __init__(self, unknowns: TensorField, mean: NDArray) -> None:
        reference = unknowns.size**2 * unknowns.extent.volume
        super().__init__(unknowns, mean, find_neighbours(unknowns, linked=False), 1.0, reference)
