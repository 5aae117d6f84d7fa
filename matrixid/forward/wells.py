"""Point wells as loads."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.errors import InputError
from matrixid.fem.grid import place
from matrixid.fem.locate import Locator
from matrixid.problem import Experiment


def well_loads(
    locator: Locator, experiments: Sequence[Experiment], labels: list[str]
) -> NDArray | float:
    """The loads at the owned vertices, with a column for each experiment. Collective."""
    grid, dim = locator.grid, locator.grid.dim
    wells = [(k, well) for k, each in enumerate(experiments) for well in each.wells]
    for k, well in wells:
        if len(well.at) < dim or any(well.at[dim:]):
            raise InputError(
                f"{labels[k]}: a well is at {place(np.array(well.at))}, but the mesh is "
                f"{dim}D. Give {dim} coordinates."
            )
    if not wells:
        return 0.0
    points = np.array([well.at[:dim] for _, well in wells], dtype=float)
    located = locator(points)
    if not located.found.all():
        lost = located.found.argmin()
        raise InputError(
            f"{labels[wells[lost][0]]}: the well at {place(points[lost])} is outside the "
            f"mesh, which spans {place(grid.low)} to {place(grid.high)}. "
            "Check its coordinates and their unit."
        )
    places = range(len(wells)), [k for k, _ in wells]
    rates = sparse.csr_array(([w.rate for _, w in wells], places), (len(wells), len(experiments)))
    return (located.unit_loads(grid) @ rates).toarray()
