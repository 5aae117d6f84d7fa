"""Warnings on a finished fit, the likeliest cause of trouble first. All calls are collective."""

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.observation.offsets import Offsets
from matrixid.inverse.diagnostics.residuals import Residuals
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers import theory
from matrixid.inverse.optimisers.driver import Driver
from matrixid.inverse.parameters.tensor import given_prior
from matrixid.inverse.posterior.assessment import Assessment
from matrixid.inverse.posterior.errors import Errors
from matrixid.inverse.posterior.identifiability import Combinations
from matrixid.inverse.posterior.intervals import traceless
from matrixid.inverse.posterior.linear import LinearModel
from matrixid.inverse.records import Review
from matrixid.linalg import tensors
from matrixid.parallel import largest, total

#: A direction counts as missing where the gradients have less than this share of energy in it,
_WEAK_DIRECTION = 0.01
#: and that is said if it holds in this share of the surveyed part.
_NOTABLE = 0.2
#: An unknown takes part in a free combination from this weight on.
_INVOLVED = 0.1
#: An unbounded body's mesh should reach this many times as far as u spreads.
_REACH = 5.0


def warnings_after(
    driver: Driver, review: Review, residuals: Residuals, assessment: Assessment
) -> list[str]:
    objective = driver.objective
    return [
        *residuals.on_failure(review.conditions),
        *_on_combinations(objective, assessment.free),
        *review.warnings,
        *_on_directions(objective),
        *_on_prior(objective),
        *(driver.choice.warnings if driver.choice else ()),
        *_on_spread(objective, assessment),
        *_on_boundary(driver, assessment),
        *_on_reach(objective),
        *residuals.warnings(),
        *_on_bounds(objective),
        *_on_convergence(driver),
        *theory.warnings(objective, driver.settings),
    ]


def _on_combinations(objective: Objective, free: Combinations | None) -> list[str]:
    if free is None:
        return []
    unknowns, names, model = objective.unknowns, objective.model.symbols.names, objective.model
    of_Q, of_scalars = np.split(free.rows, [unknowns.shape[1]], axis=1)
    powers = np.column_stack([of_Q @ unknowns.identity / model.grid.dim, of_scalars])
    involved = np.flatnonzero(np.linalg.norm(powers, axis=0) > _INVOLVED)
    named = [["Q", *names][k] for k in involved]
    if np.linalg.norm(of_Q @ traceless(unknowns).T) > _INVOLVED:
        others = "".join(f", nor {name}" for name in named if name != "Q")
        return [
            f"The readings do not determine the whole tensor{others}: other anisotropies fit them "
            f"as well, as when the sensors lie in a line with the source. A tensor needs sensors "
            f'in {unknowns.shape[1]} directions from it. Add them, or set kind = "isotropic".'
        ]
    if len(named) == 1:
        return [f"The readings do not determine {named[0]}: they hardly depend on it."]
    text = f"The readings cannot separate {', '.join(named[:-1])} and {named[-1]}"
    if len(powers) == 1:
        storage = {name for part in model.parts(0, "mass") for name in part.symbols}
        base = next((k for k, name in enumerate(named) if name in storage), len(named) - 1)
        exponents = powers[0, involved] / powers[0, involved[base]]
        kept = [
            _quotient(n, named[base], e)
            for n, e in zip(named, exponents, strict=True)
            if n != named[base]
        ]
        kept = [
            f"{each} (the diffusivity)" if each in {f"Q / {s}" for s in storage} else each
            for each in kept
        ]
        text += f". They determine only {' and '.join(kept)}"
    return [f"{text}. Give one of the parameters its known value, or a sigma."]


def _quotient(name: str, base: str, exponent: float) -> str:
    power = "" if round(abs(exponent), 1) == 1 else f"^{abs(exponent):.2g}"
    return f"{name} {'/' if exponent > 0 else '·'} {base}{power}"


def _on_directions(objective: Objective) -> list[str]:
    """A tensor needs gradients in several directions in each cell, or zone."""
    unknowns, model, extent = (
        objective.unknowns,
        objective.model,
        objective.misfit.observations.extent,
    )
    if unknowns.shape[1] == 1:
        return []
    # Directions are compared where Q is isotropic, and no experiment outweighs another.
    gradients = tensors.in_chunks(
        lambda q, rows: tensors.apply(np.sqrt, unknowns.matrices(q)) @ rows,
        model.q,
        model.diffusion.gradients(objective.misfit.simulation.states),
    )
    lengths = tensors.in_chunks(lambda rows: np.linalg.norm(rows, axis=1), gradients)
    strengths = total(model.comm, extent.volumes @ lengths)
    gradients /= np.maximum(strengths, max(1e-9 * strengths.max(), 1e-300))
    moments = unknowns.from_cells(extent.volumes[:, None, None] * (gradients @ gradients.mT))
    # What the admissible tensors see of the moments is their projection onto the frame.
    values = tensors.eigen(unknowns.matrices(tensors.to_coordinates(moments, unknowns.frame)))[0]
    missing = values[:, 0] <= _WEAK_DIRECTION * values[:, -1]
    share = unknowns.dot(unknowns.from_cells(extent.volumes), missing) / extent.volume
    return [
        f"In {share:.0%} of {_part(objective)} the gradients of u do not point in enough "
        "directions, so Q is determined only along them. Add experiments that drive the flow "
        "across them."
    ] * (share >= _NOTABLE and not (model.problem.transient and unknowns.zones))


def _on_spread(objective: Objective, assessment: Assessment) -> list[str]:
    """Where the prior, not the data, sets Q."""
    unknowns, extent = objective.unknowns, objective.misfit.observations.extent
    if not unknowns.zones and assessment.determined is not None:
        share = total(unknowns.comm, extent.volumes @ (assessment.determined < 0.2)) / extent.volume
        return [
            f"In {share:.0%} of {_part(objective)} the prior, more than the data, sets the local "
            "detail of Q: see the map of what is determined. Sensors and experiments there would "
            "help."
        ] * (share > 0.3)
    if not assessment.zones or (assessment.free is not None and len(unknowns.zones) == 1):
        return []
    spreads = np.sqrt(
        [np.linalg.eigvalsh(each.covariance)[-1].clip(0) for each in assessment.zones]
    )
    loose = spreads > 0.5 * unknowns.scale.sizes(unknowns.comm.bcast(objective.x))
    shown = ", ".join(repr(unknowns.zones[zone]) for zone in np.flatnonzero(loose)[:4])
    where = f" in {loose.sum()} of {len(loose)} zones, such as {shown}" if len(loose) > 1 else ""
    return [
        f"The readings leave part of Q uncertain by more than a factor of two{where}. Add sensors "
        "there, or experiments that drive the flow in other directions."
    ] * bool(loose.any())


def _on_boundary(driver: Driver, assessment: Assessment) -> list[str]:
    """A tensor can make up for a wrong far boundary, whose move adds a constant to the readings."""
    objective, misfit, problem = (
        driver.objective,
        driver.objective.misfit,
        driver.objective.model.problem,
    )
    unknowns, observations, linear = objective.unknowns, misfit.observations, assessment.linear
    pumped = all(each.wells for each in problem.experiments) and not problem.transient
    if linear is None or len(unknowns.zones) != 1 or unknowns.shape[1] == 1 or not pumped:
        return []
    rows, (errors,), own = traceless(unknowns), assessment.zones, slice(unknowns.shape[1])
    if observations.offsets or not errors.of(rows).reject_zero(rows @ linear.unknowns[own]):
        return []
    # A wrong boundary can move the tensor too far for a linear model, so the fit is repeated.
    x, scalars, offsets = objective.x, misfit.scalars, observations.offsets
    observations.offsets = Offsets(misfit.comm, [observations.experiment])
    driver.polish()
    linear = LinearModel(objective)
    move, covariance, dof = linear.with_offsets(observations.experiment)
    moved, freed = (linear.unknowns + move)[own], Errors([(covariance[own, own], dof)], errors.mesh)
    observations.offsets, misfit.scalars = offsets, scalars
    objective.move(x)
    return [
        "The anisotropy hangs on the boundary being where the problem puts it. With an unknown "
        "offset for each experiment, which is what moving a far boundary does, it is not "
        'significant. If the boundary is a guess, use unbounded = "plane" under [mesh].'
    ] * (not freed.of(rows).reject_zero(rows @ moved))


def _on_reach(objective: Objective) -> list[str]:
    """An unbounded body's mesh must reach further than u spreads by diffusion, or by leakage."""
    model, grid = objective.model, objective.model.grid
    if not model.problem.unbounded:
        return []
    family, volume = model.families[0], total(model.comm, model.masses.sum())
    damping = 0.0 if family.matrix is None else family.matrix.sum()
    if family.mass is not None:
        damping += family.mass.sum() / objective.misfit.simulation.end
    if not (damping := total(model.comm, damping)):
        return []
    spread = np.sqrt(largest(model.comm, objective.Q) * volume / damping)
    return [
        f"u spreads over about {spread:.2g}, which is too near the edge of the mesh. "
        "Give a larger reach under [mesh]."
    ] * bool(_REACH * spread > (grid.high - grid.low).max() / 2)


def _on_prior(objective: Objective) -> list[str]:
    """Whether a given prior is of another size than the readings suggest."""
    model, typical = objective.model, objective.unknowns.typical
    if (prior := given_prior(model)) is None:
        return []
    sizes = np.trace(prior, axis1=1, axis2=2) / (model.grid.dim * typical)
    low, high = -largest(model.comm, -sizes), largest(model.comm, sizes)
    return [
        f"The readings suggest a Q of about {typical:.2g}, but the prior is over ten times "
        f"{'larger' if low > 10 else 'smaller'}. It sets whatever they leave open. Check its "
        "units, or leave it out."
    ] * (low > 10 or 0 < high < 0.1)


def _on_bounds(objective: Objective) -> list[str]:
    unknowns, extent = objective.unknowns, objective.misfit.observations.extent
    values = tensors.eigen(unknowns.matrices(objective.x))[0]
    low, high = 1e-6 * unknowns.scale.sizes(np.array([[unknowns.low], [unknowns.high]]))
    held: NDArray = (values[:, 0] <= unknowns.low + low) | (values[:, -1] >= unknowns.high - high)
    share = unknowns.dot(unknowns.from_cells(extent.volumes), held) / extent.volume
    return [
        f"In {share:.0%} of {_part(objective)} an eigenvalue of Q rests on a bound, which then "
        "sets it, and which the uncertainty ignores. Check the bounds, the units and the weight."
    ] * (share >= 0.01)


def _on_convergence(driver: Driver) -> list[str]:
    remedy = "Raise max_iterations and resume."
    if driver.stuck:
        remedy = "No step lowers the objective. Try a larger weight, or bounds."
    text = f"The iteration did not converge in {len(driver.history):,} steps. {remedy}"
    return [] if driver.converged else [text]


def _part(objective: Objective) -> str:
    whole = objective.misfit.observations.extent.volume == objective.model.grid.volume
    return "the body" if whole else "the surveyed part"
