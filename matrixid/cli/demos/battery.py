"""A stack of foils and separators, which conducts far better along its layers than through them."""

import numpy as np
from numpy.typing import NDArray

from matrixid.cli.demos.shapes import fibres

PARAMETERS = {"C": 2.3e6, "h": 9.0}

_THERMOCOUPLES = {
    "heater": (0.02, 0.02, 0.012),
    "top middle": (0.07, 0.04, 0.012),
    "top far": (0.11, 0.06, 0.012),
    "under heater": (0.02, 0.02, 0.0),
    "bottom side": (0.02, 0.06, 0.0),
    "bottom far": (0.1, 0.02, 0.0),
}
_TIMES = np.arange(0, 901, 10)


def truth(x: NDArray) -> NDArray:
    return fibres(np.outer([0, 0, 1], np.ones(x.shape[1])), 0.9, 24.0)


def layout() -> dict[str, dict]:
    x, y, z = np.transpose(list(_THERMOCOUPLES.values()))
    sensors = {"name": list(_THERMOCOUPLES), "x": x, "y": y, "z": z}
    return {"sensors.csv": sensors, **record(np.ones(len(_TIMES) * len(x)))}


def record(u: NDArray) -> dict[str, dict]:
    columns = zip(_THERMOCOUPLES, u.reshape(len(_TIMES), -1).T.round(2), strict=True)
    return {"logger.csv": {"t": _TIMES, **dict(columns)}}
