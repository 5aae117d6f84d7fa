"""The projected, inexact Gauss–Newton step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.hessian import Hessian
from matrixid.inverse.optimisers.paths import line_in_log, line_in_Q
from matrixid.inverse.optimisers.rule import Move
from matrixid.inverse.weights.freedom import Counter
from matrixid.linalg import tensors
from matrixid.parallel import largest, total

#: The least slope of the projection: its inverse stiffens what rests on a bound.
_LEAST_SLOPE = 1e-6
#: While a step may gain more than this share of the objective, the minimum is far.
_FAR = 0.05
#: A step's path is straight until Q has fallen by this share: for a secant, and for a tangent.
_STRAIGHT = {True: 0.75, False: 0.3}
#: A step must gain this share of what its slope promises: Armijo's rule.
ARMIJO = 0.1
#: The share of a large change in S by which a cell may be sent toward a bound.
_REACH = 0.1
TOLERANCE = 1e-5
#: Without a penalty, a step in log Q is damped to this length, or to what the last one achieved.
_WIDEST, _NARROWEST = 2.0, 0.02
#: A damped step moves along what the readings leave free. It is not worth this share of the misfit
#: for one reading.
_IDLE_GAIN = 0.05


class Newton:
    """Stops when the predicted decrease is within `tolerance` of the objective.

    While it has a `counter`, each step also counts the fit's degrees of freedom.
    """

    name, limit = "Newton", 200

    def __init__(self, objective: Objective, tolerance: float | None = None) -> None:
        self.objective, self.unknowns = objective, objective.unknowns
        self.tolerance = tolerance or TOLERANCE
        self.counter: Counter | None = None
        self.hessian = Hessian(objective)
        self.scalars: dict[str, Any] = {}
        self.vertices: dict[str, NDArray] = {}
        self.residual, self._radius = 1.0, _WIDEST

    def step(self) -> Move:
        objective, unknowns, hessian = self.objective, self.unknowns, self.hessian
        value, gradient = objective.value, objective.gradient()
        if self.residual > _FAR:
            objective.misfit.use_secant()
        hessian.linearise()
        downhill, start, load = self._prepare(gradient)
        enough = self.tolerance * value + objective.rounding
        forcing = 0.05 if self.residual > 1e-2 else 0.01
        (rest,), iterations = hessian.solve(load[None], forcing, 0.3 * enough)
        damping = 0.0
        while self._is_bare and largest(unknowns.comm, abs(rest)) > self._radius:
            damping = max(4 * damping, self.tolerance * value, 1e-300)
            downhill, start, load = self._prepare(gradient, damping)
            (rest,), _ = hessian.solve(load[None], forcing)
        if damping:
            enough = max(enough, _IDLE_GAIN * value / max(objective.misfit.count, 1))
        count = self.counter(hessian, self.residual < 0.5) if self.counter else None
        iterations += count.iterations if count else 0
        if not self.counter:  # The weight's search may solve again.
            hessian.release()
        direction = start + rest
        del start, rest, load
        search = _LineSearch(objective, gradient)
        predicted = abs(unknowns.dot(gradient, direction)) / 2 + search.gain
        length = search.along(direction, tries=1 if predicted < enough else 12)
        if not length and predicted > enough:
            length = search.along(downhill(), tries=20)
        if not length:
            search.return_to_start()
        self.residual = predicted / value if value else 0.0
        converged = predicted <= enough or (not length and predicted <= 1e3 * objective.rounding)
        if converged:  # A step that had nothing to gain says nothing of the model's reach.
            self._radius = _WIDEST
        elif self._is_bare:
            achieved = length * largest(unknowns.comm, abs(direction))
            radius = 2 * self._radius if length == 1 else achieved
            self._radius = np.clip(radius, _NARROWEST, _WIDEST)
        return Move(self.residual, length, converged, not length, iterations, count)

    @property
    def _is_bare(self) -> bool:
        """Whether the readings alone hold a few unknowns, so that steps need a trust region."""
        objective = self.objective
        squares = objective.misfit.kind == "least squares"
        return (
            self.hessian.dense and squares and self.unknowns.scale.curved and not objective.weight
        )

    def _prepare(
        self, gradient: NDArray, damping: float = 0.0
    ) -> tuple[Callable[[], NDArray], NDArray | float, NDArray]:
        """Set up the system. Give a sure way down, a part of the step, and the load for the rest.

        At bounds this is a semismooth Newton step on x = P(x − gradient / c).
        """
        unknowns, hessian, x = self.unknowns, self.hessian, self.objective.x
        c, blocks = hessian.stiffness()[:, None], self._bending()
        if damping:
            blocks = np.tile(damping * np.eye(x.shape[1]), (len(x), 1, 1))
        if self.objective.level is not None:
            normal = unknowns.level_gradient(x)
            along = unknowns.dot(normal, gradient / c) / unknowns.dot(normal, normal / c)
            gradient = gradient - along * normal
        # A far target would put cells on a bound that they may never reach.
        reach = _REACH * unknowns.scale.sizes(x)[:, None]
        c = np.maximum(c, np.linalg.norm(gradient, axis=1, keepdims=True) / reach)

        def downhill() -> NDArray:
            return unknowns.project(x - gradient / c) - x

        if not total(unknowns.comm, unknowns.may_exceed(x - gradient / c).any()):
            hessian.update(blocks)
            return downhill, 0.0, -gradient
        target, step = x - gradient / c, downhill()
        inverse = unknowns.projection_slopes(target, _LEAST_SLOPE, power=-1)
        stiff = c[..., None] * (inverse - np.eye(x.shape[1]))
        hessian.update(stiff if blocks is None else stiff + blocks)
        start = step - tensors.times(unknowns.projection_slopes(target), step)
        return downhill, start, c * tensors.times(inverse, step) - hessian.apply(start)

    def _bending(self) -> NDArray | None:
        """The positive curvature that the logarithm adds to the penalty, along a line in Q."""
        unknowns, objective = self.unknowns, self.objective
        if not unknowns.scale.curved or objective.misfit.sparse or objective.misfit.secant:
            return None
        pull = -objective.weight * objective.prior.gradient(objective.x)

        def slopes(values: NDArray) -> NDArray:
            return (values[:, :, None].clip(0) + values[:, None, :].clip(0)) / 2

        return tensors.spectral_derivative(pull, unknowns.frame, slopes)


class _LineSearch:
    """Backtracks from the objective's point. Any scalars follow x as the linear model has them."""

    def __init__(self, objective: Objective, gradient: NDArray) -> None:
        self._objective, self._gradient, misfit = objective, gradient, objective.misfit
        self._x, self._scalars, self._value = objective.x, misfit.scalars, objective.value
        self._straight = _STRAIGHT[misfit.secant]
        self._step, self.gain, self._coupling = objective.scalar_step()

    def along(self, direction: NDArray, tries: int) -> float:
        """Go where the value has fallen enough. Give the step's length, or 0."""
        objective, unknowns, x, length = self._objective, self._objective.unknowns, self._x, 1.0
        # The energy is convex in Q, and flat along lines in it. Sensors see log Q more linearly.
        if unknowns.scale.curved and (objective.misfit.sparse or len(self._step)):
            path = line_in_log(x, direction)
        else:
            path = line_in_Q(unknowns, x, direction, self._straight)
        for _ in range(tries):
            trial = objective.admissible(path(length))
            following = length * self._step - [unknowns.dot(c, trial - x) for c in self._coupling]
            objective.misfit.scalars = self._scalars + following
            slope = unknowns.dot(self._gradient, trial - x) - 2 * length * self.gain
            rise = objective.move(trial) - self._value
            if rise <= ARMIJO * min(slope, 0) and rise < 0:
                return length
            length *= np.clip(slope / (2 * (slope - rise)), 0.2, 0.6) if slope < 0 else 0.4
        return 0.0

    def return_to_start(self) -> None:
        self._objective.misfit.scalars = self._scalars
        self._objective.move(self._x)
