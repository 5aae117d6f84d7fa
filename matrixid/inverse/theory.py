"""What the paper's theorems say of an objective. All calls are collective."""

import numpy as np

from matrixid.inverse.objective import Objective
from matrixid.parallel import largest


def a_priori_weight(objective: Objective, noise_share: float) -> float:
    """ρ ~ h + δ, the choice for which the paper's rates hold, in the problem's own units.

    `noise_share` is δ² over the states' energy.
    """
    grid = objective.model.grid
    spacing = largest(grid.comm, grid.sizes) / grid.length
    unit = objective.misfit.signal / objective.penalty.reference
    return unit * (1e-2 * spacing + float(np.sqrt(noise_share)) * 0.1)
