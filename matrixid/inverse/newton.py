"""The projected, inexact Gauss–Newton step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid import tensors
from matrixid.inverse.hessian import Hessian
from matrixid.inverse.objective import Objective
from matrixid.inverse.paths import line_in_log, line_in_Q
from matrixid.inverse.rule import Move
from matrixid.parallel import total

#: The least slope of the projection: its inverse stiffens what rests on a bound.
_LEAST_SLOPE = 1e-6


class Newton:
    """Stops when the predicted decrease is within `tolerance` of the objective.

    While `counting`, each step also counts the fit's degrees of freedom, the trace of
    Hessian⁻¹ · (the misfit's Hessian), with one fixed random probe.
    """

    limit = 200

    def __init__(self, objective: Objective, tolerance: float | None = None) -> None:
        self.objective, self.unknowns = objective, objective.unknowns
        self.tolerance, self.counting = tolerance or 1e-5, False
        self.hessian = Hessian(objective)
        self.scalars: dict[str, Any] = {}
        self.vertices: dict[str, NDArray] = {}
        self._probed: NDArray | None = None
        self._residual = 1.0

    def step(self) -> Move:
        objective, unknowns, hessian = self.objective, self.unknowns, self.hessian
        x, value, gradient = objective.x, objective.value, objective.gradient()
        hessian.linearise()
        downhill, start, load = self._prepare(gradient)
        enough = self.tolerance * value + objective.rounding
        forcing = 0.03 if self.counting or self._residual > 1e-2 else 0.01
        (rest,), iterations = hessian.solve(load[None], forcing, 0.3 * enough)
        freedom, more = self._count() if self.counting else (None, 0)
        direction = start + rest
        predicted = abs(unknowns.dot(gradient, direction)) / 2
        length = self._search(x, value, gradient, direction, tries=1 if predicted < enough else 12)
        if not length and predicted > enough:
            length = self._search(x, value, gradient, downhill, tries=20)
        if not length:
            objective.move(x)
        self._residual = predicted / value if value else 0.0
        converged = predicted <= enough or (not length and predicted <= 1e3 * objective.rounding)
        return Move(self._residual, length, converged, not length, iterations + more, freedom)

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
        if not total(unknowns.comm, unknowns.may_exceed(target)):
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
        if not unknowns.logarithmic or objective.misfit.sparse:
            return None
        pull = -objective.weight * objective.penalty.gradient(objective.x)
        values, vectors = tensors.eigen(unknowns.matrices(pull))
        values = values.clip(0)
        slopes = (values[:, :, None] + values[:, None, :]) / 2
        return tensors.derivative(vectors, slopes, unknowns.frame)

    def _count(self) -> tuple[float, int]:
        """The fit's degrees of freedom, and the iterations that the count took."""
        hessian, weight = self.hessian, self.objective.weight
        if hessian.dense:
            return hessian.exact_freedom(), 0
        # Near the end the count hardly changes, and costs more than the step.
        if (last := self.scalars.get("counted")) and abs(np.log(weight / last[0])) < 0.25:
            return last[1] * (last[0] / weight) ** 0.2, 0
        probe = self.objective.from_edges(self.objective.misfit.sample(seed=0))[None]
        sparse = self.objective.misfit.sparse
        self._probed, iterations = hessian.solve(
            probe, 0.05 if sparse else 0.01, 0.01, None if sparse else self._probed
        )
        image = 0.0 if sparse else probe[0] - hessian.apply(self._probed[0])
        freedom = self.unknowns.dot(self._probed, probe + image)
        self.scalars["counted"] = [weight, freedom] if self._residual < 0.2 else None
        return freedom, iterations

    def _search(
        self, x: NDArray, value: float, gradient: NDArray, direction: NDArray, tries: int
    ) -> float:
        """Backtrack until the value falls enough. Give the step's length, or 0."""
        objective, length = self.objective, 1.0
        # The energy is convex in Q, and flat along lines in it. Sensors see log Q more linearly.
        in_log = self.unknowns.logarithmic and objective.misfit.sparse
        path = line_in_log(x, direction) if in_log else line_in_Q(self.unknowns, x, direction)
        for _ in range(tries):
            trial = objective.admissible(path(length))
            slope = self.unknowns.dot(gradient, trial - x)
            rise = objective.move(trial) - value
            if rise <= 0.1 * min(slope, 0) and rise < 0:
                return length
            length *= np.clip(slope / (2 * (slope - rise)), 0.2, 0.6) if slope < 0 else 0.4
        return 0.0
