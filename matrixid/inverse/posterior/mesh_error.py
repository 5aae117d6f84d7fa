"""The mesh's error, which outweighs the noise where Q has few unknowns.

One simulation on the uniformly refined mesh gives each reading's defect, by Richardson
extrapolation. It is taken from the readings, and the fit is repeated.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.refinement import RefinedSimulation
from matrixid.inverse.optimisers.driver import Driver
from matrixid.inverse.posterior.linear import LinearModel
from matrixid.inverse.posterior.mesh_noise import MOST_VERTICES, RICHARDSON
from matrixid.inverse.weights.search import variance
from matrixid.problem import Penalty

#: The readings confirm a correction that lowers the misfit by this many noise variances. They
#: contradict one that raises it by as many, and by the second figure's share of the misfit.
_SIGNIFICANT, _CONTRADICTED = 9.0, 0.5
#: What extrapolation leaves is of second order: a move of m leaves m / `_ASYMPTOTIC` of itself,
_ASYMPTOTIC = 0.06
#: but at least a tenth. It leaves at most a fifth if the readings confirm it, and else so much
#: that a 95% interval holds the fit both with the correction and without it.
_LEAST_SHARE, _SHARE_CONFIRMED, _SHARE_OPEN = 0.1, 0.2, 0.6


@dataclass(frozen=True, eq=False)
class MeshError:
    """The standard `errors` that are left in the unknowns, and the simulation that showed them."""

    errors: NDArray
    refined: RefinedSimulation


def correct_for_mesh(driver: Driver) -> MeshError | None:
    """Move the fit, unless a given weight asks for its exact objective. Collective."""
    objective, misfit, model = driver.objective, driver.objective.misfit, driver.objective.model
    automatic = (model.problem.penalty or Penalty()).weight == "auto"
    small = model.grid.vertices.map.size_global <= MOST_VERTICES[model.grid.dim]
    # A baseline has taken the mesh's error out already, and so has a field's interpolation.
    plain = not misfit.comm.allreduce(bool(np.any(misfit.data.correction)))
    newton = model.problem.solver.method == "newton" and driver.converged
    if not (automatic and small and plain and newton and LinearModel.suits(objective)):
        return None
    try:
        refined = RefinedSimulation(misfit.simulation)
        defects = RICHARDSON * (refined.predict(model.q, model.scalars) - misfit.predictions())
    except InputError:  # A source that is given as a form cannot be refined.
        return None
    defects = np.where(misfit.observations.joined("in_well"), 0, defects)
    move, rise = LinearModel(objective).refit(-defects)
    sizes = misfit.comm.bcast(objective.unknowns.scale.sizes(objective.x))
    size = (abs(move[: objective.unknowns.count]).reshape(len(sizes), -1).T / sizes).max()
    significant = _SIGNIFICANT * variance(objective, driver.freedom or objective.unknowns.count)
    if rise < significant + _CONTRADICTED * objective.misfit_value:
        misfit.data = replace(misfit.data, correction=-defects)
        driver.polish()
    most = _SHARE_CONFIRMED if rise < -significant else _SHARE_OPEN
    return MeshError(move * np.clip(size / _ASYMPTOTIC, _LEAST_SHARE, most), refined)
