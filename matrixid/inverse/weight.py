"""The automatic weight: the one that makes the readings most likely (MacKay, 1992)."""

from dataclasses import asdict
from typing import Any

import numpy as np

from matrixid.inverse.objective import Objective
from matrixid.inverse.records import WeightTrial
from matrixid.inverse.rule import Move

#: The search ends when the weight is within this share of where it is heading.
_SETTLED = 0.03
_MOST_TRIALS = 40


def variance(objective: Objective, freedom: float) -> float:
    """The misfit that noise leaves for each value. Stated noise is a lower limit."""
    misfit = objective.misfit
    squares = misfit.squares if misfit.squares is not None else objective.misfit_value
    found = squares / max(misfit.count - freedom, 0.1 * misfit.count, 1)
    return max(found, misfit.least_variance, 1e-16 * misfit.signal / max(misfit.count, 1))


class WeightSearch:
    """Moves the weight between Newton's steps, from far too large down to the rule's fixed point.

    At the most likely weight, weight · penalty is the noise's variance for each degree of freedom
    that the fit uses.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.trials: list[WeightTrial] = []
        self.active = True

    def begin(self) -> None:
        objective = self.objective
        unexplained = max(objective.misfit_value, 1e-12 * objective.misfit.signal)
        objective.weight = 0.1 * unexplained / objective.penalty.reference

    def adjust(self, move: Move) -> None:
        objective, weight = self.objective, self.objective.weight
        if move.freedom is None or not (move.length > 0.3 or move.stuck or move.converged):
            return
        proposal = self._proposal(move.freedom)
        trial = WeightTrial(
            weight, objective.misfit_value, objective.penalty_value, move.freedom, proposal
        )
        distance = np.log(proposal / weight) * self._haste(trial)
        self.trials = [*(each for each in self.trials if each.weight != weight), trial]
        at_rest = move.residual < 1e-3 or move.converged or move.stuck
        if (abs(distance) < _SETTLED and at_rest) or len(self.trials) > _MOST_TRIALS:
            self.active = False
        objective.weight = weight * float(np.exp(distance).clip(0.1, 10))

    @property
    def explanation(self) -> str:
        if self.active or len(self.trials) > _MOST_TRIALS:
            return "The search for the most likely weight stopped before it had settled."
        return (
            "The weight is the one that makes the readings most likely. The fit uses about "
            f"{self.trials[-1].freedom:,.0f} degrees of freedom."
        )

    @property
    def state(self) -> dict[str, Any]:
        return {"active": self.active, "trials": [asdict(trial) for trial in self.trials]}

    def restore(self, state: dict[str, Any]) -> None:
        self.active, self.trials = state["active"], [WeightTrial(**t) for t in state["trials"]]

    def _proposal(self, freedom: float) -> float:
        objective, penalty = self.objective, self.objective.penalty
        # Zones are named because they may differ, so equal ones must not be taken for granted.
        expected = penalty.reference * (1.0 if objective.unknowns.zones else 1e-4)
        noise = variance(objective, freedom)
        used = 2 / penalty.degree * max(freedom, 0.1)
        return noise * used / (objective.penalty_value + expected)

    def _haste(self, trial: WeightTrial) -> float:
        """How much further than its proposal the fixed point lies, by a secant."""
        earlier = [each for each in self.trials if abs(np.log(each.weight / trial.weight)) > 0.02]
        if not earlier:
            return 1.0
        last = earlier[-1]
        slope = np.log(trial.proposal / last.proposal) / np.log(trial.weight / last.weight)
        return 1 / (1 - float(np.clip(slope, 0, 0.6)))
