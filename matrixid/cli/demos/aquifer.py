"""Fine sand, crossed by a winding gravel channel that carries water best along its course."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from matrixid.cli.demos.shapes import fibres


def truth(x: NDArray) -> NDArray:
    phase = 2 * np.pi * x[0] / 1100
    bed, slope = 350 + 130 * np.sin(phase), 130 * 2 * np.pi / 1100 * np.cos(phase)
    gravel = np.exp(-(((x[1] - bed) / 130) ** 2))
    return fibres([np.ones_like(slope), slope], 2e-3 * 5**gravel, 2e-3 * 1.5**gravel)


def layout() -> dict[str, dict]:
    wells = np.array([(x, y) for y in (150, 350, 550) for x in (180, 390, 600, 810)])
    grid = np.array([(x, y) for y in range(100, 601, 100) for x in range(128, 864, 105)])
    sensors = grid + np.random.default_rng(0).integers(-15, 16, grid.shape)
    names = [f"well {k + 1}" for k in range(len(wells))]
    return {
        "wells.csv": _table(names, wells, "rate", 0.01),
        "readings.csv": _table(np.repeat(names, len(sensors)), np.tile(sensors, (12, 1)), "u", 1),
    }


def _table(names: ArrayLike, places: NDArray, column: str, value: float) -> dict:
    return {
        "experiment": names,
        "x": places[:, 0],
        "y": places[:, 1],
        column: [value] * len(places),
    }
