"""A sheet with its fibres at −25°, under a beam that misses the frame's centre."""

import numpy as np
from numpy.typing import NDArray

from matrixid.cli.demos.shapes import uniform_fibres

truth = uniform_fibres(-25, 5.2, 1.3)
PARAMETERS = {"P": 0.15, "h": 11.0, "x0": 0.0009, "y0": -0.0006}

_FRAMES_ROWS_COLUMNS = (20, 36, 48)


def layout() -> dict[str, NDArray]:
    return {"film.npy": np.ones(_FRAMES_ROWS_COLUMNS)}


def record(u: NDArray) -> dict[str, NDArray]:
    return {"film.npy": u.reshape(_FRAMES_ROWS_COLUMNS).astype(np.float32)}
