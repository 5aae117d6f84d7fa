"""First-order Tikhonov regularisation:  ∫ |∇(S − mean)|² + |S − mean|² / diameter².

The gradient is taken from the jumps between neighbouring cells or zones.
"""

from numpy.typing import NDArray

from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.priors.neighbours import find_neighbours
from matrixid.inverse.priors.prior import Prior


class Smooth(Prior):
    a_priori = 0.01

    def __init__(self, unknowns: TensorField, mean: NDArray) -> None:
        extent, neighbours = unknowns.extent, find_neighbours(unknowns, linked=True)
        reference = unknowns.size**2 * extent.volume / extent.length**2
        super().__init__(unknowns, mean, neighbours, extent.diameter**-2, reference)
