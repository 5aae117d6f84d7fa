"""What the paper's theorems say of an objective. All calls are collective."""

from numpy.typing import NDArray

from matrixid.inverse.misfits.energy import Energy
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers import sequences
from matrixid.linalg import random
from matrixid.parallel import largest, total
from matrixid.problem import Solver

_POWER_STEPS = 20
#: The theory leaves the constants of the a-priori weight open. That of h is about the paper's in
#: its first example. That of δ comes from sweeps of the weight on simulated tensors.
_BY_SPACING, _BY_NOISE = 0.003, 0.1


def optimality_residual(objective: Objective) -> NDArray | None:
    """Q − P(prior + Σ (∇u⊗∇u − ∇z⊗∇z) / 2ρ) in each row, which vanishes at the minimiser alone.

    That is Q − P(Q − G / 2ρ). It is None unless the problem is the paper's: convex, with `l2`.
    """
    if not (objective.convex and objective.weight > 0) or objective.prior.links.shape[1]:
        return None
    x, unknowns = objective.x, objective.unknowns
    step = objective.gradient() / (2 * objective.weight * unknowns.volumes[:, None])
    return x - unknowns.project(x - step)


def optimality(objective: Objective) -> float | None:
    """The optimality residual's L2 norm, in the units of Q times the root of a volume."""
    residual = optimality_residual(objective)
    return None if residual is None else _norm(objective, residual)


def lipschitz_bound(objective: Objective) -> float | None:
    """The paper's bound L_h on the gradient's Lipschitz constant, summed over the experiments.

    It is None unless its lemma applies: `l2`, a lower bound, and u = 0 on the whole boundary.
    """
    model, grid = objective.model, objective.model.grid
    dim, low = grid.dim, model.problem.coefficient.bounds[0]
    if not low or model.problem.axisymmetric or optimality_residual(objective) is None:
        return None
    rim = grid.marked(grid.entity_vertices(dim - 1, grid.boundary))
    if total(grid.comm, model.values.any() or not model.fixed[rim].all()):
        return None
    # The paper's Poincaré constant fails on large bodies, where Faber and Krahn's takes over.
    kappa = low / (1 + max(1.5 ** ((dim + 2) / 4) * grid.length, grid.length**2 / 18))
    norms = dim * largest(grid.comm, grid.volumes**-0.5)
    sources = total(grid.comm, (~model.fixed * model.loads**2 / model.masses[:, None]).sum())
    return 2 * norms * (norms * sources / kappa**3 + objective.weight * grid.volume**0.5)


def lipschitz(objective: Objective) -> float:
    """The gradient's Lipschitz constant at the present Q, from below, by power iteration."""
    unknowns, penalty = objective.unknowns, objective.prior
    direction = random.signs(penalty.neighbours.keys, 0, unknowns.shape[1])
    length = _norm(objective, direction)
    for _ in range(_POWER_STEPS):
        direction = direction / (length or 1)
        product = objective.misfit_curvature(direction)
        product = product + objective.weight * penalty.curvature(direction)
        direction = product / unknowns.volumes[:, None]
        length = _norm(objective, direction)
    return length


def warnings(objective: Objective, settings: Solver) -> list[str]:
    """A sentence for each convergence condition that the given sequences break."""
    if settings.method != "relaxed-gradient":
        return []
    found = sequences.on_relaxation(settings.alpha, settings.beta)
    if settings.gamma is not None:
        found += sequences.on_step(settings.gamma, lipschitz(objective), lipschitz_bound(objective))
    return found


def a_priori_weight(objective: Objective) -> float:
    """ρ ~ h + δ, for which the paper's bound on the error in Q is least.

    h is taken over the body's length, δ² over the
    readings' energy, and ρ in units of that energy over the penalty of a large change in Q. So
    neither the user's units nor the zero of u enter.
    """
    misfit, grid = objective.misfit, objective.model.grid
    assert isinstance(misfit, Energy)
    squares = grid.volumes @ (grid.gradients(misfit.fields) ** 2).sum(axis=(1, 2))
    energy = objective.unknowns.typical * total(grid.comm, squares) or misfit.signal
    spacing = largest(grid.comm, grid.sizes) / grid.length
    noise = (misfit.noise_share * misfit.signal / energy) ** 0.5
    unit = objective.prior.a_priori * energy / objective.prior.reference
    return unit * (_BY_SPACING * spacing + _BY_NOISE * noise)


def _norm(objective: Objective, rows: NDArray) -> float:
    return objective.unknowns.dot(objective.unknowns.volumes[:, None] * rows, rows) ** 0.5
