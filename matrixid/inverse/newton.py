"""The projected, inexact Gauss–Newton step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.counting import Counter
from matrixid.inverse.hessian import Hessian
from matrixid.inverse.objective import Objective
from matrixid.inverse.paths import line_in_log, line_in_Q
from matrixid.inverse.rule import Move
from matrixid.linalg import tensors
from matrixid.parallel import total

#: The least slope of the projection: its inverse stiffens what rests on a bound.
_LEAST_SLOPE = 1e-6


class Newton:
    """Stops when the predicted decrease is within `tolerance` of the objective.

    While it has a `counter`, each step also counts the fit's degrees of freedom.
    """

    limit = 200

    def __init__(self, objective: Objective, tolerance: float | None = None) -> None:
        self.objective, self.unknowns = objective, objective.unknowns
        self.tolerance = tolerance or 1e-5
        self.counter: Counter | None = None
        self.hessian = Hessian(objective)
        self.scalars: dict[str, Any] = {}
        self.vertices: dict[str, NDArray] = {}
        self.residual = 1.0

    def step(self) -> Move:
        objective, unknowns, hessian = self.objective, self.unknowns, self.hessian
        x, value, gradient = objective.x, objective.value, objective.gradient()
        if self.residual > 0.05:
            objective.misfit.lean()
        straight = 0.75 if objective.misfit.leaning else 0.3
        hessian.linearise()
        downhill, start, load = self._prepare(gradient)
        enough = self.tolerance * value + objective.rounding
        forcing = 0.05 if self.residual > 1e-2 else 0.01
        (rest,), iterations = hessian.solve(load[None], forcing, 0.3 * enough)
        count = self.counter(hessian, self.residual < 0.5) if self.counter else None
        iterations += count.iterations if count else 0
        direction = start + rest
        predicted = abs(unknowns.dot(gradient, direction)) / 2
        length = self._search(
            x, value, gradient, direction, straight, 1 if predicted < enough else 12
        )
        if not length and predicted > enough:
            length = self._search(x, value, gradient, downhill, straight, tries=20)
        if not length:
            objective.move(x)
        self.residual = predicted / value if value else 0.0
        converged = predicted <= enough or (not length and predicted <= 1e3 * objective.rounding)
        return Move(self.residual, length, converged, not length, iterations, count)

    def _prepare(self, gradient: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Set up the system. Give a sure way down, a part of the step, and the load for the rest.

        At bounds this is a semismooth Newton step on x = P(x − gradient / c).
        """
        unknowns, hessian, x = self.unknowns, self.hessian, self.objective.x
        c, blocks = hessian.stiffness()[:, None], self._bending()
        if self.objective.level is not None:
            normal = unknowns.level_gradient(x)
            along = unknowns.dot(normal, gradient / c) / unknowns.dot(normal, normal / c)
            gradient = gradient - along * normal
        # A far target would put cells on a bound that they may never reach.
        reach = 0.1 * (1.0 if unknowns.logarithmic else np.linalg.norm(x, axis=1, keepdims=True))
        c = np.maximum(c, np.linalg.norm(gradient, axis=1, keepdims=True) / reach)
        target = x - gradient / c
        downhill = unknowns.project(target) - x
        if not total(unknowns.comm, unknowns.may_exceed(target).any()):
            hessian.update(blocks)
            return downhill, np.zeros_like(x), -gradient
        inverse = unknowns.projection_slopes(target, _LEAST_SLOPE, power=-1)
        stiff = c[..., None] * (inverse - np.eye(x.shape[1]))
        hessian.update(stiff if blocks is None else stiff + blocks)
        start = downhill - tensors.times(unknowns.projection_slopes(target), downhill)
        return downhill, start, c * tensors.times(inverse, downhill) - hessian.apply(start)

    def _bending(self) -> NDArray | None:
        """The positive curvature that the logarithm adds to the penalty, along a line in Q."""
        unknowns, objective = self.unknowns, self.objective
        if not unknowns.logarithmic or objective.misfit.sparse or objective.misfit.leaning:
            return None
        pull = -objective.weight * objective.penalty.gradient(objective.x)

        def slopes(values: NDArray) -> NDArray:
            return (values[:, :, None].clip(0) + values[:, None, :].clip(0)) / 2

        return tensors.spectral_derivative(pull, unknowns.frame, slopes)

    def _search(
        self,
        x: NDArray,
        value: float,
        gradient: NDArray,
        direction: NDArray,
        straight: float,
        tries: int,
    ) -> float:
        """Backtrack until the value falls enough. Give the step's length, or 0."""
        objective, length = self.objective, 1.0
        # The energy is convex in Q, and flat along lines in it. Sensors see log Q more linearly.
        in_log = self.unknowns.logarithmic and objective.misfit.sparse
        path = (
            line_in_log(x, direction)
            if in_log
            else line_in_Q(self.unknowns, x, direction, straight)
        )
        for _ in range(tries):
            trial = objective.admissible(path(length))
            slope = self.unknowns.dot(gradient, trial - x)
            rise = objective.move(trial) - value
            if rise <= 0.1 * min(slope, 0) and rise < 0:
                return length
            length *= np.clip(slope / (2 * (slope - rise)), 0.2, 0.6) if slope < 0 else 0.4
        return 0.0
