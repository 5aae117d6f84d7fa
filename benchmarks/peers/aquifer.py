"""TTim: a confined aquifer's transmissivity and storativity, from a case's files."""

from pathlib import Path

import numpy as np
import ttim


def run(case: str) -> dict:
    well, readings = (
        np.genfromtxt(Path(case) / name, delimiter=",", names=True, usecols=columns)
        for name, columns in (("wells.csv", (1, 2, 3)), ("readings.csv", (1, 2, 3, 4)))
    )
    times = readings["t"]
    model = ttim.ModelMaq(kaq=100, z=(0, -1), Saq=1e-3, tmin=times.min(), tmax=times.max())
    ttim.Well(
        model, xw=float(well["x"]), yw=float(well["y"]), rw=0.01, tsandQ=[(0, float(well["rate"]))]
    )
    model.solve(silent=True)
    fit = ttim.Calibrate(model)
    fit.set_parameter(name="kaq", layers=0, initial=100)
    fit.set_parameter(name="Saq", layers=0, initial=1e-3)
    for x, y in np.unique(readings[["x", "y"]]):
        rows = readings[(readings["x"] == x) & (readings["y"] == y)]
        fit.series(name=f"{x}, {y}", x=x, y=y, layer=0, t=rows["t"], h=-rows["u"])
    fit.fit(report=False)
    return dict(zip("TS", map(float, fit.parameters["optimal"]), strict=True))
