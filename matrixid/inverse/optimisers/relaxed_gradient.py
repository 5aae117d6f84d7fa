"""The paper's step, cell by cell:  Q ← (1 − β) Q + α (Q* − Q) + β P(Q − γ G)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.rule import Move
from matrixid.parallel import largest, total
from matrixid.problem import Solver, StepSequence

_BETA = 0.99
#: α = this / m. The iterates stay about α / γ from the minimiser, so it must be tiny.
_ALPHA = 1e-7
#: By default the iteration stops when the residual over γ has fallen by this factor.
_REDUCTION = 1e-6
#: γ has met the curvature L once 2 (γL)² − 1 exceeds this.
_CURVED = -0.5


class RelaxedGradient:
    """Stops when ‖Q − P(Q − γ G)‖ in L2 is within the tolerance.

    By default γ follows the gradient's local Lipschitz constant, by the rule of Malitsky and
    Mishchenko. The paper's bound on the global one is too large to use.
    """

    name, limit = "RelaxedGradient", 20_000

    def __init__(self, objective: Objective, anchor: NDArray, settings: Solver) -> None:
        self.objective, self.unknowns = objective, objective.unknowns
        self.anchor, self.settings = anchor, settings
        self.scalars: dict[str, Any] = {
            "m": 0,
            "gamma": None,
            "growth": 1.0,
            "first": None,
            "settled": False,
        }
        self.vertices: dict[str, NDArray] = {}
        self._volumes = np.repeat(self.unknowns.volumes[:, None], self.unknowns.shape[1], axis=1)
        self._gradient: tuple[NDArray, NDArray] | None = None

    def step(self) -> Move:
        objective, state, settings = self.objective, self.scalars, self.settings
        m = state["m"] = state["m"] + 1
        x, G = objective.x, self._density()
        alpha, beta = self._term("alpha", _ALPHA / m), self._term("beta", _BETA)
        gamma = state["gamma"] = self._term("gamma", state["gamma"] or self._first_gamma(G))
        change = objective.admissible(x - gamma * G) - x
        residual = self._norm(change)
        state["first"] = state["first"] or residual / gamma
        floor = 1e-13 * self.unknowns.size * self._unit_norm
        tolerance = settings.tolerance or max(_REDUCTION * gamma * state["first"], floor)
        # Until it has met the gradient's curvature, the default γ is too short to judge by.
        converged = residual <= tolerance and (
            settings.gamma is not None or state["settled"] or residual <= floor
        )
        if not converged:
            objective.move(x + alpha * (self.anchor - x) + beta * change)
            if settings.gamma is None:
                self._adapt(objective.x - x, self._density() - G)
        return Move(residual, gamma, converged)

    @property
    def _unit_norm(self) -> float:
        return np.sqrt(self.unknowns.grid.volume)

    def _density(self) -> NDArray:
        """G: the gradient per volume, along the level where that is held."""
        objective = self.objective
        if self._gradient is None or self._gradient[0] is not objective.x:
            G = objective.gradient() / self._volumes
            if objective.level is not None:
                normal = self.unknowns.level_gradient(objective.x)
                along = normal / self._volumes
                G -= along * self.unknowns.dot(normal, G) / self.unknowns.dot(normal, along)
            self._gradient = objective.x, G
        return self._gradient[1]

    def _norm(self, rows: NDArray) -> float:
        return np.sqrt(total(self.unknowns.comm, np.vdot(self._volumes * rows, rows)))

    def _first_gamma(self, G: NDArray) -> float:
        return 0.01 * self.unknowns.size / (largest(self.unknowns.comm, abs(G)) or 1.0)

    def _adapt(self, moved: NDArray, turned: NDArray) -> None:
        state, distance = self.scalars, self._norm(moved)
        if distance:
            excess = 2 * (state["gamma"] * self._norm(turned) / distance) ** 2 - 1
            state["settled"] |= bool(excess > _CURVED)
            state["growth"] = min(np.sqrt(2 / 3 + state["growth"]), max(excess, 1e-9) ** -0.5)
            state["gamma"] *= state["growth"]

    def _term(self, name: str, default: float) -> float:
        given: StepSequence | None = getattr(self.settings, name)
        m = self.scalars["m"]
        value = default if given is None else float(given(m) if callable(given) else given)
        if not (0 < value < np.inf if name == "gamma" else 0 <= value <= 1):
            wanted = "a positive number" if name == "gamma" else "a number from 0 to 1"
            raise InputError(f"{name} is {value} at step {m}. Give {wanted}.")
        return value
