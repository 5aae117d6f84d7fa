"""The best uniform Q: the default prior, and the body that a baseline was read on."""

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.model import Model
from matrixid.inverse.evidence import Evidence
from matrixid.inverse.misfit import Misfit
from matrixid.inverse.newton import Newton
from matrixid.inverse.objective import Objective
from matrixid.inverse.penalties import Quadratic
from matrixid.inverse.unknowns import Unknowns
from matrixid.parallel import total


def typical_size(evidence: Evidence) -> float:
    """Roughly the q for which q · I fits the readings, in any units. Collective."""
    observations, model = evidence.observations, evidence.observations.model

    def centred(readings: NDArray) -> NDArray:
        offsets = observations.offsets(readings, evidence.weights)
        return np.sqrt(evidence.weights) * (readings - offsets)

    def unexplained(q: float) -> NDArray:
        model.set(model.uniform(q))
        return centred(evidence.values - observations.of(model.states()))

    def norm(readings: NDArray) -> float:
        return np.sqrt(total(model.comm, readings @ readings))

    if transfer := _total_transfer(model):
        # Q acts only through the Biot number, so scan around 1.
        sizes = transfer * model.grid.length ** (2 - model.grid.dim) * 10.0 ** np.arange(-5, 6)
        return float(min(sizes, key=lambda q: norm(unexplained(q))))
    # u = (the boundary values' part) + (the sources' part) / q.
    model.set(model.uniform(1.0))
    driven = centred(observations.of(model.solve(model.loads)))
    rest = centred(
        evidence.values - observations.of(model.values - model.solve(model.apply(model.values)))
    )
    overlap, strength, size = total(model.comm, driven @ rest), norm(driven), norm(rest)
    if not strength or not size:
        return 1.0
    return strength**2 / overlap if overlap > 0.1 * strength * size else strength / size


def uniform_fit(misfit: Misfit, typical: float, free_scale: bool) -> NDArray:
    """The matrix that fits best. What the readings leave open stays near `typical` · I."""
    model = misfit.model
    unknowns = Unknowns(model, "domain", "log", typical)
    start = np.tile(np.log(unknowns.typical) * unknowns.identity, (unknowns.shape[0], 1))
    level = np.log(unknowns.typical) if free_scale else None
    objective = Objective(unknowns, misfit, Quadratic(unknowns, start, linked=False), 0.0, level)
    objective.move(start)
    newton = Newton(objective, tolerance=1e-3)
    for _ in range(30):
        objective.weight = 1e-3 * objective.misfit_value / model.grid.volume
        if (move := newton.step()).converged or move.stuck:
            break
    return model.comm.bcast(unknowns.matrices(unknowns.coefficient(objective.x)))[0]


def _total_transfer(model: Model) -> float:
    flows = model.exchange(np.ones_like(model.loads))
    return total(model.comm, np.sum(flows)) / model.loads.shape[1]
