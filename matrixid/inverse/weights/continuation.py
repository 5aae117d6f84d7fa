"""The approach to a small given weight."""

from typing import Any

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers import dual
from matrixid.inverse.optimisers.hessian import Hessian
from matrixid.inverse.optimisers.rule import Move
from matrixid.inverse.weights.search import far_too_large
from matrixid.problem import Solver

#: A given weight is approached from this share of one far too large, by this factor a step.
_FIRST_STAGE, _STAGE = 0.003, 50


class Continuation:
    """Comes down to a given weight in stages. Newton's steps to a small one would be cut short."""

    counter = None
    trials = ()

    def __init__(self, objective: Objective) -> None:
        self.objective, self.target, self.active = objective, objective.weight, True
        objective.weight = _FIRST_STAGE * far_too_large(objective)

    @staticmethod
    def helps(objective: Objective, settings: Solver) -> bool:
        primal = settings.method == "newton" and not dual.suits(objective)
        return primal and 0 < objective.weight < 0.3 * _FIRST_STAGE * far_too_large(objective)

    def adjust(self, move: Move, hessian: Hessian) -> None:
        objective = self.objective
        if move.length > 0.3 or move.stuck or move.converged:
            objective.weight = max(objective.weight / _STAGE, self.target)
            self.active = objective.weight > self.target

    def finish(self) -> None:
        """Even a run cut short is judged at its weight."""
        self.objective.weight = self.target

    @property
    def state(self) -> dict[str, Any]:
        return {"active": self.active}

    def restore(self, state: dict[str, Any]) -> None:
        self.active = state["active"]
