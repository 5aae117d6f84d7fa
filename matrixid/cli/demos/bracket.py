"""A foot with its fibres at 20°, and an arm of another material with its fibres at −60°."""

import numpy as np
from numpy.typing import NDArray

from matrixid.cli.demos.shapes import fibres


def truth(x: NDArray) -> NDArray:
    arm = x[1] > 0.05
    angle = np.radians(np.where(arm, -60, 20))
    return fibres([np.cos(angle), np.sin(angle)], np.where(arm, 5, 8), np.where(arm, 2, 3))


def layout() -> dict[str, dict]:
    foot = [(x, y) for x in (0.01, 0.042, 0.075, 0.105) for y in (0.012, 0.026, 0.04)]
    arm = [(x, y) for x in (0.012, 0.026, 0.04) for y in (0.062, 0.077, 0.092, 0.107)]
    names = ["top to sole", "top to back", "sole to back"]
    x, y = np.transpose((foot + arm) * len(names))
    experiment = np.repeat(names, len(foot + arm))
    return {"readings.csv": {"experiment": experiment, "x": x, "y": y, "u": np.ones(len(x))}}
