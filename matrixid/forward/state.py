"""The steady state equation  (A(Q) + R) u = f,  with a column for each experiment."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.model import Family, Model
from matrixid.forward.stiffness import Stiffness
from matrixid.forward.terms.patches import Condition
from matrixid.parallel import total
from matrixid.problem import Problem

#: The share of an insulated body's sources that may fail to balance, as by rounding.
_IMBALANCE = 0.01


class StateEquation(Model):
    """All calls are collective.

    Attributes:
        loads: f at the owned vertices.
        values: u where it is fixed, and NaN until the readings have given what they are to give.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._solvers: dict[Family, Stiffness] = {}
        loads, self.values = self.drives(self.scalars)
        self.loads = self.balanced(self._checked(loads))
        self.assembler.forget()

    def assign(self, scalars: NDArray) -> None:
        loads, values = self.drives(scalars)
        self.loads = self.balanced(self._checked(loads))
        self.values = np.where(np.isnan(values), self.values, values)
        super().assign(scalars)

    def drives(self, scalars: NDArray) -> tuple[NDArray, NDArray]:
        """The loads and the fixed values for these parameters."""
        known = list(enumerate(self.symbols.values(scalars, k) for k in range(len(self.labels))))
        loads, values = (
            np.column_stack([self.vector(k, role, each) for k, each in known])
            for role in ("load", "value")
        )
        return loads, values

    def solver(self, family: Family) -> Stiffness:
        if family not in self._solvers:
            self._solvers[family] = self.stiffness(family, family.held)
        return self._solvers[family]

    def solve(self, loads: NDArray, guess: NDArray | None = None, rtol: float = 0.0) -> NDArray:
        """(A + R)⁻¹ loads, zero where u is held. An iterative solver may stop at `rtol`."""
        if len(self.families) == 1:
            return self.solver(self.families[0]).solve(loads, guess, rtol)
        solutions = np.empty_like(loads)
        for family in self.families:
            k = family.experiments
            start = None if guess is None else guess[:, k]
            solutions[:, k] = self.solver(family).solve(loads[:, k], start, rtol)
        return solutions

    def states(self, guess: NDArray | None = None) -> NDArray:
        """u for the current Q, checked against the equation. A floating one has mean zero."""
        lifted = total(self.comm, self.values.any())
        loads = self.loads - self.apply(self.values) if lifted else self.loads
        if guess is not None and self.floating.any():
            guess = guess - self.floating * self.pieces.means(guess, self.pieces.pins)
        states = self.values + self.solve(loads, None if guess is None else guess - self.values)
        residuals = (self.loads - self.apply(states)) * ~self.fixed
        missed, asked = total(self.comm, [np.einsum("vk,vk->k", r, r) for r in (residuals, loads)])
        for family in self.families:
            k = family.experiments
            self.solver(family).solver.verify(missed[k], asked[k])
        if self.floating.any():
            states -= self.floating * self.pieces.means(states, self.masses)
        return states

    def inflows(self, states: NDArray) -> list[dict[Condition, float]]:
        """For each experiment, what enters the body through each of its boundary conditions."""
        reactions, found = self.apply(states) - self.loads, []
        local = self.grid.vertices.spread(states)
        for k, terms in enumerate(self.terms):
            values, flows = self.symbols.values(self.scalars, k), defaultdict[Any, float](float)
            for term in (each for each in terms if each.condition is not None):
                given = term.load(values).sum() if term.load else 0.0
                lost = (term.matrix(values) @ local[:, k]).sum() if term.matrix else 0.0
                held = 0.0 if term.fixed is None else reactions[term.fixed, k].sum()
                flows[term.condition] += total(self.comm, given - lost + held)
            found.append(dict(flows))
        return found

    def balanced(self, loads: NDArray) -> NDArray:
        """The loads, with what a floating body's fail to balance taken evenly from all of it."""
        if not self.floating.any():
            return loads
        densities = self.pieces.means(loads / self.masses[:, None], self.masses)
        return loads - self.floating * densities * self.masses[:, None]

    def _checked(self, loads: NDArray) -> NDArray:
        if not self.floating.any():
            return loads
        net, gross = self.pieces.sums(loads), self.pieces.sums(abs(loads))
        for k in np.flatnonzero(self.floating):
            unbalanced = abs(net[:, k]) > _IMBALANCE * gross[:, k]
            if self.pieces.count > 1:
                self.refuse_pieces(unbalanced | (gross[:, k] == 0), self.labels[k])
            elif unbalanced[0]:
                raise InputError(
                    f"{self.labels[k]}: the body is insulated, but its sources, wells and fluxes "
                    f"sum to {net[0, k]:.4g}, so there is no steady state. Make them balance, or "
                    "give a boundary with a value or transfer."
                )
        return loads
