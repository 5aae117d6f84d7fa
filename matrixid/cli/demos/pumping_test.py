"""Sand and gravel that a river laid down along 35°."""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from matrixid.cli.demos.shapes import uniform_fibres

truth = uniform_fibres(35, 4.5e-3, 1.5e-3)
PARAMETERS = {"S": 6e-4}

_PIEZOMETERS = {"P1": (24, 5), "P2": (-9, 31), "P3": (-42, -28), "P4": (35, -44), "P5": (52, 66)}
_CLOCK = [datetime(2025, 6, 17, 9, 25) + timedelta(minutes=k) for k in range(365)]


def layout() -> dict[str, dict]:
    x, y = np.transpose(list(_PIEZOMETERS.values()))
    blank = np.ones(len(_CLOCK) * len(_PIEZOMETERS))
    return {"sensors.csv": {"name": list(_PIEZOMETERS), "x": x, "y": y}, **_log(blank)}


def record(u: NDArray) -> dict[str, dict]:
    """To the millimetre, with a gap where the logger of P4 was taken out."""
    files = _log(u.round(3))
    files["logger.csv"]["P4 [m]"][130:155] = np.nan
    return files


def _log(u: NDArray) -> dict[str, dict]:
    clock = {"Date": [f"{t:%d.%m.%Y}" for t in _CLOCK], "Time": [f"{t:%H:%M:%S}" for t in _CLOCK]}
    columns = zip(_PIEZOMETERS, u.reshape(len(_CLOCK), -1).T, strict=True)
    return {"logger.csv": clock | {f"{name} [m]": column for name, column in columns}}
