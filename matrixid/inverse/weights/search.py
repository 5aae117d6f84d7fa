"""The automatic weight, from the readings' likelihood and the risk of predicting new ones."""

from dataclasses import asdict
from math import factorial
from typing import Any

import numpy as np

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.hessian import Hessian
from matrixid.inverse.optimisers.rule import Move
from matrixid.inverse.records import WeightTrial
from matrixid.inverse.weights.freedom import Count, Counter

#: The search ends when the weight is within this share of where it is heading.
_SETTLED = 0.04
_MOST_TRIALS = 80
#: A step's relative gain, and a factor in the weight, within which a fit can judge other priors.
_NEAR_MINIMUM, _NEAR_WEIGHT = 0.15, 2.5
#: The predictive risk has a flat minimum, and trusts the noise to be independent.
_MOST_RISE = 5.0
#: Readings are trusted to no better than this share of what the start leaves unexplained: for
#: enough full fields, times the cells' size over the body's.
_SPARSE_ERROR, _FIELD_ERROR = 0.01, 0.05


def variance(objective: Objective, freedom: float) -> float:
    """The misfit that noise leaves for each value. Stated noise is a lower limit."""
    misfit = objective.misfit
    squares = misfit.squares if misfit.squares is not None else objective.misfit_value
    found = squares / max(misfit.count - freedom, 0.1 * misfit.count, 1)
    return max(found, misfit.least_variance, 1e-16 * misfit.signal / max(misfit.count, 1))


def far_too_large(objective: Objective) -> float:
    """A weight under which the start is nearly the minimum."""
    unexplained = max(objective.misfit_value, 1e-12 * objective.misfit.signal)
    return 0.1 * unexplained / max(objective.prior.reference, objective.penalty_value)


class WeightSearch:
    """Moves the weight between Newton's steps, from far too large down to the rule's fixed point.

    At the most likely weight, weight · penalty is the noise's variance for each degree of freedom
    that the fit uses. That is too small for a Q smoother than the penalty expects, which full
    fields can show: the weight then rises toward the one of least predictive risk.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.counter = Counter()
        self.trials: list[WeightTrial] = []
        self.active, self.rise, self._least_variance = True, 1.0, 0.0
        objective.weight = far_too_large(objective)
        # Enough cells can fit exact readings perfectly, and so hide the mesh's own error.
        if not objective.unknowns.zones:
            grid, misfit = objective.model.grid, objective.misfit
            spacing = grid.vertices.map.size_global ** (-1 / grid.dim)
            # For each vertex there are d! cells and 2^d − 1 edges for the fields to determine.
            needed = min(objective.unknowns.shape[1] * factorial(grid.dim), 2**grid.dim - 1)
            few = misfit.sparse or len(objective.model.labels) < needed
            error = _SPARSE_ERROR if few else _FIELD_ERROR * spacing
            self._least_variance = error**2 * objective.misfit_value / max(misfit.count, 1)

    def adjust(self, move: Move, hessian: Hessian) -> None:
        objective, weight = self.objective, self.objective.weight
        if move.count is None or not (move.length > 0.3 or move.stuck or move.converged):
            return
        proposal = self._proposal(move.count)
        trial = WeightTrial(
            weight, objective.misfit_value, objective.penalty_value, move.count.freedom, proposal
        )
        distance = float(
            np.clip(np.log(proposal / weight) * self._haste(trial), -self._reach, self._reach)
        )
        self.trials = [*self.trials, trial]
        at_rest = move.residual < 3e-3 or move.converged or move.stuck
        if (abs(distance) < _SETTLED and at_rest) or len(self.trials) > _MOST_TRIALS:
            self.active, self.rise = False, self._rise(move.count, hessian)
            distance += np.log(self.rise)
        objective.weight = weight * float(np.exp(distance))

    def is_near(self, move: Move) -> bool:
        """Whether this step has come near the minimum for a weight that is near the fixed point."""
        if not (self.trials and move.count and move.length == 1 and move.residual < _NEAR_MINIMUM):
            return False
        last = self.trials[-1]
        return abs(np.log(last.proposal / last.weight)) < np.log(_NEAR_WEIGHT)

    def noise(self, freedom: float) -> float:
        """The variance of the readings' errors. The mesh's count where they are the larger."""
        return max(variance(self.objective, freedom), self._least_variance)

    def finish(self) -> None:
        """The weight stays where the search has taken it."""

    @property
    def _reach(self) -> float:
        """The furthest that the weight's logarithm may move. Each turn halves it."""
        moves = np.diff(np.log([trial.weight for trial in self.trials] + [self.objective.weight]))
        return np.log(10) / 2 ** int((moves[1:] * moves[:-1] < 0).sum())

    @property
    def explanation(self) -> str:
        if self.active or len(self.trials) > _MOST_TRIALS:
            return "The search for the weight stopped before it had settled."
        freedom = f"about {self.trials[-1].freedom:,.0f} degrees of freedom"
        if self.rise < 1.05:
            return f"The weight is the one that makes the readings most likely, with {freedom}."
        return (
            f"The weight is {self.rise:.2g} times the one that makes the readings most likely "
            f"(with {freedom}), because a smoother Q would predict new readings better."
        )

    @property
    def state(self) -> dict[str, Any]:
        trials = [asdict(trial) for trial in self.trials]
        return {
            "active": self.active,
            "trials": trials,
            "counted": self.counter.last,
            "rise": self.rise,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.active, self.trials = state["active"], [WeightTrial(**t) for t in state["trials"]]
        self.counter.last, self.rise = state.get("counted"), state.get("rise", 1.0)

    def _proposal(self, count: Count) -> float:
        objective, penalty = self.objective, self.objective.prior
        # Zones are named because they may differ, so equal ones must not be taken for granted.
        expected = penalty.reference * (1.0 if objective.unknowns.zones else 1e-4)
        used = 2 / penalty.degree * max(count.freedom, 0.1)
        return self.noise(count.freedom) * used / (objective.penalty_value + expected)

    def _rise(self, count: Count, hessian: Hessian) -> float:
        """The factor by which the weight of least predictive risk seems to lie higher."""
        if (exchange := self.counter.exchange(hessian)) is None:
            return 1.0
        # The risk is level where this ratio is 1. It falls about as the weight's square root.
        ratio = 2 * variance(self.objective, count.freedom) * exchange / self.objective.weight
        return float(np.clip(ratio**2, 1, _MOST_RISE))

    def _haste(self, trial: WeightTrial) -> float:
        """How much further than its proposal the fixed point lies, by a secant."""
        earlier = [each for each in self.trials if abs(np.log(each.weight / trial.weight)) > 0.02]
        if not earlier:
            return 1.0
        last = earlier[-1]
        slope = np.log(trial.proposal / last.proposal) / np.log(trial.weight / last.weight)
        return 1 / (1 - float(np.clip(slope, 0, 0.6)))
