"""The one driver loop: a rule steps, and the weight and the misfit follow."""

from collections.abc import Callable
from dataclasses import astuple
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers import dual
from matrixid.inverse.optimisers.newton import Newton
from matrixid.inverse.optimisers.relaxed_gradient import RelaxedGradient
from matrixid.inverse.optimisers.rule import Move, Rule
from matrixid.inverse.records import Progress, Snapshot, Step
from matrixid.inverse.weights.continuation import Continuation
from matrixid.inverse.weights.search import WeightSearch
from matrixid.parallel import largest
from matrixid.problem import Solver

_POLISHING_STEPS = 10
#: After a relative step this small, the next would be about its square.
_SMALL = 0.02


class Driver:
    """Minimises an objective from where it stands. All calls are collective.

    Newton's steps search for an automatic weight, whichever method then finishes. The paper's step
    begins anew at `start`.
    """

    def __init__(
        self,
        objective: Objective,
        settings: Solver,
        anchor: NDArray | None = None,
        search: WeightSearch | Continuation | None = None,
        start: NDArray | None = None,
    ) -> None:
        self.objective, self.settings, self.search = objective, settings, search
        self.history: list[Step] = []
        self.converged = self.stuck = False
        self._start = objective.x if start is None else start
        self._anchor = self._start if anchor is None else anchor
        paper = settings.method == "relaxed-gradient"
        self.newton = Newton(objective, None if paper else settings.tolerance)
        self._finisher: Rule | None = None

    def run(self, callback: Callable[[Progress], object] | None = None) -> None:
        objective = self.objective
        began = perf_counter() - (self.history[-1].seconds if self.history else 0)
        while not (self.converged or self.stuck):
            rule = self._rule()
            if len(self.history) >= (self.settings.max_iterations or rule.limit):
                break
            move = rule.step()
            step = Step(
                len(self.history) + 1,
                objective.value,
                objective.misfit_value,
                objective.penalty_value,
                objective.weight,
                move.residual,
                move.length,
                move.linear_iterations,
                largest(objective.comm, perf_counter() - began),
            )
            self.history.append(step)
            if not self._retune(move):
                self.converged, self.stuck = bool(move.converged), bool(move.stuck)
            if callback is not None:
                model, extent = objective.model, objective.misfit.observations.extent
                drawing = model.problem.coefficient.kind, (extent.low, extent.high)
                callback(Progress(step, model.Q, self._snapshots(), *drawing))
        if self.search is not None:
            self.search.finish()
        if self.settings.method == "relaxed-gradient":  # Its iterates can leave the bounds.
            objective.move(objective.admissible(objective.x))

    def polish(self) -> None:
        """Follow a small change in the readings, outside the history and the checkpoints."""
        objective, self.newton.counter = self.objective, None
        objective.move(objective.x)
        for _ in range(_POLISHING_STEPS):
            x, scalars = objective.x, objective.misfit.scalars
            move = self.newton.step()
            moves = (
                (objective.x - x) / objective.unknowns.scale.sizes(x)[:, None],
                objective.misfit.scalars - scalars,
            )
            if (
                move.converged
                or move.stuck
                or largest(objective.comm, abs(np.append(*moves))) < _SMALL
            ):
                break

    @property
    def freedom(self) -> float:
        """The fit's degrees of freedom, as the weight's search last counted them, or 0."""
        return self.search.trials[-1].freedom if self.search and self.search.trials else 0.0

    def resume(self, snapshot: Snapshot) -> None:
        objective, state = self.objective, snapshot.scalars
        self.history = [Step(*row) for row in state["history"]]
        self.converged, objective.weight = state["converged"], state["weight"]
        if self.search is not None:
            self.search.restore(state["search"])
            if self.search.counter is not None and "probed" in snapshot.cells:
                self.search.counter.solution = snapshot.cells["probed"][None]
        if self.history:
            self.newton.residual = self.history[-1].residual
        objective.misfit.restore(state)
        if state["rule"] is not None:
            rule = self._rule()
            if rule.name == state["rule"]:
                rule.scalars.update(state["rule_state"])
                rule.vertices.update(snapshot.vertices)
        dim = objective.model.grid.dim
        Q = objective.model.diffusion.localised(snapshot.cells["Q"].reshape(-1, dim, dim))
        objective.move(objective.unknowns.of(Q))

    def _rule(self) -> Rule:
        objective, settings = self.objective, self.settings
        self.newton.counter = None
        if self.search is not None and self.search.active:
            self.newton.counter = self.search.counter
            return self.newton
        if self._finisher is None:
            self._finisher = self.newton
            if settings.method == "relaxed-gradient":
                self._finisher = RelaxedGradient(objective, self._anchor, settings)
                if objective.x is not self._start:
                    objective.move(self._start)
            elif dual.suits(objective):
                self._finisher = dual.DualNewton(objective, settings.tolerance)
        return self._finisher

    def _retune(self, move: Move) -> bool:
        """Follow the fit with the weight and the misfit; say if either may have moved."""
        misfit, moved = self.objective.misfit, False
        if self.search is not None and self.search.active:
            self.search.adjust(move, self.newton.hessian)
            moved = True
        if misfit.retune(move.count.freedom if move.count else None):
            self.objective.move(self.objective.x)
            moved = True
        return moved

    def _snapshots(self) -> Callable[[], Snapshot]:
        """What is kept now is cheap; the snapshot is built only when it is asked for."""
        objective, rule, steps = self.objective, self._finisher, len(self.history)
        q, vertices = objective.model.q, dict(rule.vertices) if rule else {}
        counter = self.search.counter if self.search and self.search.active else None
        probed = None if counter is None or objective.unknowns.zones else counter.solution
        scalars = {
            "converged": self.converged,
            "weight": objective.weight,
            **objective.misfit.state,
            "search": self.search and self.search.state,
            "rule": rule and rule.name,
            "rule_state": rule and dict(rule.scalars),
        }

        def snapshot() -> Snapshot:
            Q = objective.model.diffusion.matrices(q).reshape(len(q), objective.model.grid.dim**2)
            cells = {"Q": Q} if probed is None else {"Q": Q, "probed": probed[0]}
            history = [list(astuple(step)) for step in self.history[:steps]]
            return Snapshot(cells, vertices, scalars | {"history": history})

        return snapshot
