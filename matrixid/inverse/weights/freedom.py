"""The traces that the automatic weight needs, from one fixed random probe."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.optimisers.hessian import Hessian


@dataclass(frozen=True)
class Count:
    """The fit's degrees of freedom, tr(Hessian⁻¹ · the misfit's Hessian), and the count's cost."""

    freedom: float
    iterations: int = 0


class Counter:
    """Counts with a Hessian that is ready to solve. Collective.

    `last` holds the weight and the freedom of a count that later ones may stand on, and
    `solution` the probe's last one, from which the next starts.
    """

    def __init__(self) -> None:
        self.last: list[float] | None = None
        self.solution: NDArray | None = None

    def __call__(self, hessian: Hessian, settled: bool) -> Count:
        """`settled` says that the point is near the minimum."""
        if hessian.dense:
            return Count(hessian.exact_freedom())
        if hessian.objective.misfit.sparse:
            return self._of_sensors(hessian, settled)
        probe = _probe(hessian)
        self.solution, iterations = hessian.solve(
            probe[None], 0.01 if settled else 0.1, 0.01, self.solution
        )
        # This form's error is of second order in the solution's.
        freedom = hessian.unknowns.dot(self.solution, 2 * probe - hessian.apply(self.solution[0]))
        return Count(freedom, iterations)

    def exchange(self, hessian: Hessian) -> float | None:
        """Weight · (freedom given up / misfit added) as the weight rises, for full fields."""
        if self.solution is None:
            return None
        objective, dot = hessian.objective, hessian.unknowns.dot
        pull, probed = objective.prior.gradient(objective.x), self.solution[0]
        added = dot(hessian.solve(pull[None], 0.01)[0], pull)
        return dot(probed, objective.prior.curvature(probed)) / added if added > 0 else None

    def _of_sensors(self, hessian: Hessian, settled: bool) -> Count:
        weight = hessian.objective.weight
        # Near the end the count hardly changes, and costs more than the step.
        if self.last and abs(np.log(weight / self.last[0])) < 0.4:
            return Count(self.last[1] * (self.last[0] / weight) ** 0.1)
        probe = _probe(hessian)
        solution, iterations = hessian.solve(probe[None], 0.01 if settled else 0.1, 0.01)
        freedom = hessian.unknowns.dot(solution, probe)
        self.last = [weight, freedom] if settled else None
        return Count(freedom, iterations)


def _probe(hessian: Hessian) -> NDArray:
    return hessian.objective.misfit_sample(seed=0)
