"""Fibres that turn with height, like a stack of plies, and tilt from one side to the other."""

import numpy as np
from numpy.typing import NDArray

from matrixid.cli.demos.shapes import fibres


def truth(x: NDArray) -> NDArray:
    angle = np.pi / 4 + 0.9 * x[2]
    return fibres([np.cos(angle), np.sin(angle), 0.6 * x[0]], 2.5, 1.0)
