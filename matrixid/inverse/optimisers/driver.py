"""The one driver loop: a rule steps, and the weight and the misfit follow."""

from collections.abc import Callable
from dataclasses import astuple
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers import dual
from matrixid.inverse.optimisers.modal import ModalNewton
from matrixid.inverse.optimisers.newton import Newton
from matrixid.inverse.optimisers.relaxed_gradient import RelaxedGradient
from matrixid.inverse.optimisers.rule import Move, Rule
from matrixid.inverse.posterior.mesh_noise import MeshNoise
from matrixid.inverse.priors.matern import Matern
from matrixid.inverse.records import Progress, Snapshot, Step
from matrixid.inverse.weights.choice import PriorChoice
from matrixid.inverse.weights.continuation import Continuation
from matrixid.inverse.weights.search import WeightSearch, variance
from matrixid.parallel import largest
from matrixid.problem import Solver

_POLISHING_STEPS = 10
#: After a relative step this small, the next would be about its square.
_SMALL = 0.02
#: Measured values are weighed anew when the noise's variance or Q's size has changed by this share.
_VARIANCE_SETTLED, _SIZE_SETTLED = 0.1, 1e-3


class Driver:
    """Minimises an objective from where it stands. All calls are collective.

    Newton's steps search for an automatic weight, whichever method then finishes. The paper's step
    begins anew at `start`. Near their minimum, a `choice` of prior is made.
    """

    def __init__(
        self,
        objective: Objective,
        settings: Solver,
        anchor: NDArray | None = None,
        search: WeightSearch | Continuation | None = None,
        start: NDArray | None = None,
        choice: PriorChoice | None = None,
    ) -> None:
        self.objective, self.settings, self.search = objective, settings, search
        self.choice, self.mesh_noise = choice, MeshNoise(objective)
        self.history: list[Step] = []
        self.converged = self.stuck = False
        self._start = objective.x if start is None else start
        self._anchor = self._start if anchor is None else anchor
        paper = settings.method == "relaxed-gradient"
        self.newton: Any = Newton(objective, None if paper else settings.tolerance)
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
            done = self.converged or self.stuck
            if self.choice and self.choice.consider(move, self.mesh_noise, done):
                self._follow(self.choice)
                self.converged = self.stuck = False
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
        if self.choice and self.choice.freedom:
            return self.choice.freedom
        return self.search.trials[-1].freedom if self.search and self.search.trials else 0.0

    def noise(self, freedom: float) -> float:
        """The variance of the readings' errors, in the misfit's units."""
        if isinstance(self.objective.prior, Matern):
            return self.objective.weight
        if isinstance(self.search, WeightSearch):
            return self.search.noise(freedom)
        return variance(self.objective, freedom)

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
        if objective.measured:
            objective.measured.variance, level = state["measured"]
            if level is not None:
                objective.hold(level)
        if state.get("prior") is None:  # The run began with its final prior.
            self.choice = None
        elif self.choice:
            self.choice.restore(state["prior"])
        elif "matern" in state["prior"]:
            raise InputError(
                'The checkpoint has a Matérn prior, but the penalty\'s kind is now "smooth". '
                "Leave the kind out to continue, or run without --resume."
            )
        if self.choice and isinstance(objective.prior, Matern):
            self._follow(self.choice)
            return
        if state["rule"] is not None:
            rule = self._rule()
            if rule.name == state["rule"]:
                rule.scalars.update(state["rule_state"])
                rule.vertices.update(snapshot.vertices)
        dim = objective.model.grid.dim
        Q = objective.model.diffusion.localised(snapshot.cells["Q"].reshape(-1, dim, dim))
        objective.move(objective.unknowns.of(Q))

    def _follow(self, choice: PriorChoice) -> None:
        self.newton = ModalNewton(choice.hessian, self.settings.tolerance)
        self._finisher = self.newton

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
        return self._weigh_measured() or moved

    def _weigh_measured(self) -> bool:
        """Follow the noise's variance, and the size of Q where only measured values tell it."""
        objective, measured = self.objective, self.objective.measured
        if measured is None:
            return False
        noise = self.noise(self.freedom)
        shift = 0.0 if objective.level is None else measured.shortfall(objective.x)
        if (
            abs(np.log(noise / measured.variance)) < _VARIANCE_SETTLED
            and abs(shift) < _SIZE_SETTLED
        ):
            return False
        measured.variance = noise
        if objective.level is not None:
            objective.hold(objective.level + shift)
        objective.move(objective.admissible(objective.x))
        return True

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
            "prior": self.choice and self.choice.state,
            "measured": objective.measured and [objective.measured.variance, objective.level],
            "rule": rule and rule.name,
            "rule_state": rule and dict(rule.scalars),
        }

        def snapshot() -> Snapshot:
            Q = objective.model.diffusion.matrices(q).reshape(len(q), objective.model.grid.dim**2)
            cells = {"Q": Q} if probed is None else {"Q": Q, "probed": probed[0]}
            history = [list(astuple(step)) for step in self.history[:steps]]
            return Snapshot(cells, vertices, scalars | {"history": history})

        return snapshot
