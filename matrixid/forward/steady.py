"""The steady simulation: one solve for each experiment."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.jacobian import STEERING, Jacobian, jacobian
from matrixid.forward.observation.observations import Observations
from matrixid.parallel import largest, total


class Steady:
    """A `Simulation` of the state equation."""

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        self.model: Any = observations.model
        self._states: NDArray | None = None

    @property
    def states(self) -> NDArray:
        return self.model.values if self._states is None else self._states

    snapshots = states

    def solve(self) -> NDArray:
        vars(self).pop("_jacobian", None)  # Its memory is free for the solve.
        self._states = self.model.states(self.states)
        return self._states

    def predict(self) -> NDArray:
        return self.observations.of(self.solve()) + self.observations.losses(self.model.scalars)

    def jvec(self, conductances: NDArray) -> NDArray:
        return self._jacobian.jvec(conductances, STEERING)[0]

    def jtvec(self, weights: NDArray, rtol: float = STEERING) -> NDArray:
        return self._jacobian.jtvec(weights[None], rtol)

    def difference(self, above: NDArray, below: NDArray) -> NDArray:
        model, observations = self.model, self.observations
        loads, values = np.nan_to_num(np.subtract(model.drives(above), model.drives(below)))
        loads = model.balanced(loads) - model.apply(values)
        loads -= model.product(model.changes(above, below)[0], self.states)
        losses = observations.losses(above) - observations.losses(below)
        return observations.of(values + model.solve(loads)) + losses

    @cached_property
    def idle(self) -> NDArray:
        model = self.model
        idle = np.zeros(len(model.labels), dtype=bool)
        exchange = model.exchange(np.ones_like(model.loads)) + 0 * model.loads
        for k in range(len(idle)):
            fixed, loads = model.fixed[:, k], model.loads[:, k]
            open_ = ~fixed & (exchange[:, k] != 0)
            levels = np.concatenate([model.values[fixed, k], loads[open_] / exchange[open_, k]])
            if not total(model.comm, np.isnan(levels).any() or loads[~fixed & ~open_].any()):
                high, low = largest(model.comm, levels), -largest(model.comm, -levels)
                idle[k] = not high - low > 1e-12 * abs(high)
        return idle

    @cached_property
    def scaled(self) -> NDArray:
        model = self.model
        scaled = total(model.comm, (model.loads * ~model.fixed).any(axis=0)) > 0
        for family in model.families:
            scaled[family.experiments] |= family.matrix is not None
        return scaled

    @cached_property
    def _jacobian(self) -> Jacobian:
        model = self.model
        solve = lambda _, loads, rtol: model.solve(loads, rtol=rtol)  # noqa: E731
        return jacobian(model.edges, self.observations.sampling, solve, [self.states])
