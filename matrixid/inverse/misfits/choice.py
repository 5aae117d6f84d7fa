"""Which misfit suits the readings."""

from dataclasses import replace

from matrixid.forward.simulation import Simulation
from matrixid.inverse.data import WeightedData
from matrixid.inverse.misfits.energy import Energy
from matrixid.inverse.misfits.fields import full_fields
from matrixid.inverse.misfits.misfit import Misfit
from matrixid.inverse.misfits.profiled import least_squares
from matrixid.inverse.misfits.relaxed import Relaxed
from matrixid.problem import Penalty

#: Noise matters once its share of the fields' energy is this share of (cell size / body size)²,
#: which is the error of a good discretisation.
_NOTICEABLE_NOISE = 1e-3


def choose_misfit(
    simulation: Simulation, data: WeightedData, typical: float, energy: type[Energy] = Energy
) -> Misfit:
    """The energy misfit for exact full fields, relaxed for noisy ones, and else least squares."""
    observations, model, problem = data.observations, simulation.model, simulation.model.problem
    weight, stated = (problem.penalty or Penalty()).weight, data.sigma is not None
    unrelaxed = problem.data.extend or weight == "a-priori" or not (stated or weight == "auto")
    known = all(each.full if unrelaxed else each.resolves for each in observations.surveys)
    plain = problem.data.loss == "squares" and not problem.data.offsets and not model.symbols.names
    if not (problem.data.extend or (known and plain)):
        return least_squares(simulation, data)
    fields, grid = full_fields(data, typical), model.grid
    exact = fields.noise_share <= _NOTICEABLE_NOISE * grid.vertices.map.size_global ** (
        -2 / grid.dim
    )
    if unrelaxed or (exact and not stated):
        if problem.data.extend:
            fields = replace(fields, gaps=fields.gaps & (observations.sums(data.used) == 0))
        return energy(simulation, data, fields)
    if not stated:
        data = replace(data, weights=data.used / fields.noise**2)
    if problem.coefficient.per != "cell":
        return least_squares(simulation, data)
    return Relaxed(simulation, data, fields, typical)
