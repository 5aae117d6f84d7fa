"""Tap water, with one object that conducts well and one that conducts poorly."""

import numpy as np
from numpy.typing import NDArray

#: The conductivity of the water alone.
BASELINE = 0.05
_COUNT = 16


def truth(x: NDArray) -> NDArray:
    salty = np.hypot(x[0] - 0.06, x[1] - 0.045) < 0.035
    porous = np.hypot(x[0] + 0.055, x[1] + 0.04) < 0.04
    return BASELINE * np.select([salty, porous], [2.5, 0.4], 1.0)


def layout() -> dict[str, dict]:
    angles = 2 * np.pi * np.arange(_COUNT) / _COUNT
    x, y = np.round(0.14 * np.array([np.cos(angles), np.sin(angles)]), 6)
    drives = {f"{k + 1} to {(k + 5) % _COUNT + 1}": (k, (k + 5) % _COUNT) for k in range(_COUNT)}
    pairs = [(k, (k + 1) % _COUNT) for k in range(_COUNT)]
    rows = [(name, pair) for name in drives for pair in pairs if not {*pair} & {*drives[name]}]
    plus, minus = np.transpose([pair for _, pair in rows])
    poles = np.ravel(list(drives.values()))
    return {
        "wells.csv": {
            "experiment": np.repeat(list(drives), 2),
            "x": x[poles],
            "y": y[poles],
            "rate": np.tile([0.02, -0.02], _COUNT),
        },
        "readings.csv": {
            "experiment": [name for name, _ in rows],
            "x": x[plus],
            "y": y[plus],
            "x_ref": x[minus],
            "y_ref": y[minus],
            "u": np.ones(len(rows)),
        },
    }
