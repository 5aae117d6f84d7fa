"""Fibres laid in a wave, and a patch where too much resin conducts poorly."""

import numpy as np
from numpy.typing import NDArray

from matrixid.cli.demos.shapes import fibres, spot


def truth(x: NDArray) -> NDArray:
    angle = 0.9 * np.sin(2 * np.pi * x[0] / 0.3)
    resin = spot(x, [0.19, 0.12], 0.035)
    return fibres([np.cos(angle), np.sin(angle)], 6 - 3.5 * resin, 2 - 0.6 * resin)
