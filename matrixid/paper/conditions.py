"""The paper's conditions, for any problem."""

from collections.abc import Sequence
from dataclasses import dataclass

from matrixid.forward.observation.reconstruction import take_boundary_values
from matrixid.inverse.diagnostics.review import prepare
from matrixid.inverse.formulation import formulate
from matrixid.inverse.optimisers import theory
from matrixid.problem import Problem


@dataclass(frozen=True)
class Conditions:
    """What holds at the solver's start. A figure is None where the paper's theory has none.

    Attributes:
        weight: ρ, as given or chosen a priori. An automatic one is the first of its search.
        optimality: The L2 norm of Q − P(prior + Σ (∇u⊗∇u − ∇z⊗∇z) / 2ρ).
        lipschitz: The gradient's Lipschitz constant there, estimated from below.
        lipschitz_bound: The paper's bound on it for all admissible Q.
        warnings: The convergence conditions that the given α, β and γ break.
    """

    weight: float
    optimality: float | None
    lipschitz: float
    lipschitz_bound: float | None
    warnings: Sequence[str]


def check_conditions(problem: Problem) -> Conditions:
    """Test a problem's start and sequences without iterating. Collective."""
    simulation = prepare(problem)
    take_boundary_values(simulation.observations)
    objective = formulate(simulation, simulation.observations.usable).objective
    return Conditions(
        float(objective.weight),
        theory.optimality(objective),
        theory.lipschitz(objective),
        theory.lipschitz_bound(objective),
        theory.warnings(objective, problem.solver),
    )
