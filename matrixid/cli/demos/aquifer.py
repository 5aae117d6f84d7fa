"""Fine sand, crossed by a winding gravel channel that carries water best along its course."""

import numpy as np
from numpy.typing import NDArray

from matrixid.cli.demos.shapes import fibres


def truth(x: NDArray) -> NDArray:
    phase = 2 * np.pi * x[0] / 1100
    bed, slope = 350 + 130 * np.sin(phase), 130 * 2 * np.pi / 1100 * np.cos(phase)
    gravel = np.exp(-(((x[1] - bed) / 130) ** 2))
    return fibres([np.ones_like(slope), slope], 2e-3 * 5**gravel, 2e-3 * 1.5**gravel)


def layout() -> dict[str, dict]:
    rows, columns = np.indices((4, 6)).reshape(2, -1)
    scatter = np.random.default_rng(0).integers(-15, 16, (2, 24))
    x, y = scatter + np.array([110 + 150 * columns, 120 + 150 * rows])
    pumped = np.flatnonzero((rows + columns) % 2)
    test, read = np.transpose([(k, other) for k in pumped for other in range(24) if other != k])
    names = np.array([f"well {k + 1}" for k in range(24)])
    return {
        "wells.csv": {
            "experiment": names[pumped],
            "x": x[pumped],
            "y": y[pumped],
            "rate": np.full(len(pumped), 0.01),
        },
        "readings.csv": {
            "experiment": names[test],
            "x": x[read],
            "y": y[read],
            "u": np.ones(len(read)),
        },
    }
