"""The best uniform Q: the start, the default prior, and the body that a baseline was read on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.simulation import Simulation
from matrixid.inverse.data import WeightedData
from matrixid.inverse.misfits.misfit import Misfit
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.marquardt import fit_body
from matrixid.inverse.optimisers.newton import Newton
from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.priors.l2 import L2
from matrixid.linalg import tensors
from matrixid.parallel import largest, total

#: The fit stops within this share of its misfit, and its penalty weighs as much.
_ROUGHLY = 1e-3
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Start:
    """The `size` of Q, and the `matrix` that fits best if that had to be found along with it."""

    size: float
    matrix: NDArray | None = None

    def resized(self, size: float) -> "Start":
        return Start(size, None if self.matrix is None else self.matrix * size / self.size)


def find_start(simulation: Simulation, data: WeightedData, prior: NDArray | None) -> Start:
    """It also assigns the named parameters that go with it. Collective."""
    model, size = simulation.model, 1.0
    bounds = model.problem.coefficient.bounds
    if model.symbols.names:
        model.assign(model.symbols.guesses)
    if model.problem.transient:
        size = _by_diffusion_time(data)
    elif simulation.scaled.any():
        size = _by_steady_fit(data)
    elif (
        prior is not None
        and largest(model.comm, (values := tensors.eigen(prior)[0].clip(*bounds)) <= 0) <= 0
    ):
        size = np.exp(
            total(model.comm, model.grid.volumes @ np.log(values).mean(axis=1)) / model.grid.volume
        )
    size = float(np.clip(size, *bounds))
    if not (model.problem.transient or model.symbols.names):
        return Start(size)
    matrix = fit_body(simulation, data, size)
    found = np.linalg.det(matrix / size) ** (1 / model.grid.dim)
    return Start(size * found, matrix) if simulation.scaled.any() else Start(size, matrix / found)


def uniform_fit(misfit: Misfit, start: Start) -> NDArray:
    """The matrix that fits best. What the readings leave open stays near the start. Collective."""
    if start.matrix is not None:
        return start.matrix
    model = misfit.model
    unknowns = TensorField(misfit.observations, "domain", "log", start.size)
    x = np.tile(np.log(unknowns.typical) * unknowns.identity, (unknowns.shape[0], 1))
    objective = Objective(unknowns, misfit, L2(unknowns, x))
    objective.move(x)
    newton = Newton(objective, tolerance=_ROUGHLY)
    for _ in range(_MOST_STEPS):
        objective.weight = _ROUGHLY * objective.misfit_value / model.grid.volume
        move = newton.step()
        # After a full step that gains so little, the next would gain about its square.
        if move.converged or move.stuck or (move.length == 1 and move.residual < 10 * _ROUGHLY):
            break
    return model.comm.bcast(unknowns.matrices(unknowns.physical(objective.x)))[0]


def _by_diffusion_time(data: WeightedData) -> float:
    """The q for which u spreads over the survey within the time of a typical reading."""
    observations = data.observations
    model, times = observations.model, observations.joined("time")
    later = data.used & (times > 0)
    storage = sum(
        part(model.symbols.values(model.scalars, 0)).sum() for part in model.parts(0, "mass")
    )
    logs, count, storage, volume = total(
        model.comm,
        [np.log(times[later]).sum(), later.sum(), storage, model.diffusion.volumes.sum()],
    )
    return storage / volume * (observations.extent.length / 4) ** 2 / np.exp(logs / max(count, 1))


def _by_steady_fit(data: WeightedData) -> float:
    """Roughly the q for which q · I fits the readings, in any units."""
    observations = data.observations
    model: Any = observations.model
    values = data.values - observations.losses(model.scalars)

    def centred(readings: NDArray) -> NDArray:
        return np.sqrt(data.weights) * (readings - observations.offsets(readings, data.weights))

    def unexplained(q: float) -> NDArray:
        model.set(model.uniform(q))
        return centred(values - observations.of(model.states()))

    def norm(readings: NDArray) -> float:
        return np.sqrt(total(model.comm, readings @ readings))

    extent = observations.extent if model.problem.unbounded else model.grid
    if transfer := total(model.comm, np.sum(model.exchange(np.ones_like(model.loads)))):
        # Q acts only through the Biot number, so scan around 1.
        transfer *= extent.volume / total(model.comm, model.masses.sum()) / len(model.labels)
        sizes = transfer * extent.length ** (2 - model.grid.dim) * 10.0 ** np.arange(-5, 6)
        return float(min(sizes, key=lambda q: norm(unexplained(q))))
    # u = (the boundary values' part) + (the sources' part) / q.
    model.set(model.uniform(1.0))
    driven = centred(observations.of(model.solve(model.loads, rtol=_ROUGHLY**2)))
    lifted = model.values - model.solve(model.apply(model.values), rtol=_ROUGHLY**2)
    rest = centred(values - observations.of(lifted))
    overlap, strength, size = total(model.comm, driven @ rest), norm(driven), norm(rest)
    if not strength or not size:
        return 1.0
    return strength**2 / overlap if overlap > 0.1 * strength * size else strength / size
