"""Warnings on what the data cannot tell, each with what would help. All calls are collective."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.model import Model
from matrixid.forward.observations import Observations
from matrixid.inverse.objective import Objective
from matrixid.inverse.records import ExperimentReview
from matrixid.linalg import tensors
from matrixid.parallel import largest, total


def before_solving(
    observations: Observations, experiments: Sequence[ExperimentReview], unknowns: int
) -> list[str]:
    model = observations.model
    coefficient, names = model.problem.coefficient, np.array(model.problem.names)
    warnings = []
    if not model.fixes_scale:
        held = "1" if coefficient.prior is None else "the prior's"
        warnings.append(
            "The scale of Q is undetermined: with no source, well, flux or transfer, every "
            f"multiple of Q gives the same u. Its geometric mean is held at {held}, within the "
            "bounds. One experiment with a known flux, source or pumping rate would fix the scale."
        )
    if (idle := idle_experiments(model)).any():
        warnings.append(
            f"Nothing drives the flow in {_listed(names[idle])}, so those readings say nothing of "
            "Q. Check the spelling of the names, and give each a source, well, flux or values."
        )
    if missing := sum(each.missing for each in experiments):
        warnings.append(f"{_counted(missing, 'reading is', 'readings are')} missing and left out.")
    if left_out := sum(each.left_out for each in experiments):
        warnings.append(
            f"{_counted(left_out, 'sensor is', 'sensors are')} inside the well that the same "
            "experiment pumps, where u depends on the mesh, and left out. Readings in "
            "observation wells nearby would help."
        )
    if close := _close_to_wells(observations):
        warnings.append(
            f"{_counted(close, 'reading is', 'readings are')} within three cells of a pumped "
            "well, where the mesh can bias Q by several percent. Make the cells near wells and "
            "sensors smaller than a third of the distance between them."
        )
    absolute = observations.sums(observations.usable & ~observations.joined("differential")) > 0
    if (shifted := model.floating & absolute).any():
        warnings.append(
            f"The body is insulated in {_listed(names[shifted])}, so u is known only up to a "
            "constant, and an offset is fitted to each one's readings. A boundary with a known "
            "value would remove it."
        )
    if model.floating.any() and model.pieces.count > 1:
        warnings.append(
            f"The mesh has {model.pieces.count} disconnected pieces, and nothing pins down u in "
            "them, so each has an offset of its own. Join them if they should touch."
        )
    if coefficient.per != "cell":
        if unknowns > (count := total(model.comm, observations.usable.sum())):
            warnings.append(
                f"There are {unknowns} unknowns but only {count:.0f} readings, so the readings "
                "alone cannot determine Q. Add sensors or experiments, or merge zones."
            )
        return warnings
    if coefficient.kind != "isotropic" and _only_on_boundary(observations):
        warnings.append(
            "All readings are on the boundary. That can determine a varying scalar, but not a "
            'varying tensor. Add sensors inside the body, or set kind = "isotropic".'
        )
    if (count := int((~idle).sum())) < len(model.frame):
        warnings.append(
            f"{_counted(count, 'experiment', 'experiments')} cannot determine the "
            f"{len(model.frame)} components of a varying tensor: each gives one equation at each "
            f"place, and the prior sets the rest. Use at least {len(model.frame) + model.grid.dim} "
            'experiments whose gradients point in different directions, or set kind = "isotropic".'
        )
    return warnings


def idle_experiments(model: Model) -> NDArray:
    """For each experiment, whether u is constant whatever Q is."""
    idle = np.zeros(len(model.labels), dtype=bool)
    exchange = model.exchange(np.ones_like(model.loads)) + 0 * model.loads
    for k in range(len(idle)):
        fixed, loads = model.fixed[:, k], model.loads[:, k]
        open_ = ~fixed & (exchange[:, k] > 0)
        levels = np.concatenate([model.values[fixed, k], loads[open_] / exchange[open_, k]])
        if not total(model.comm, np.isnan(levels).any() or loads[~fixed & ~open_].any()):
            high, low = largest(model.comm, levels), -largest(model.comm, -levels)
            idle[k] = not high - low > 1e-12 * abs(high)
    return idle


def on_directions(objective: Objective) -> list[str]:
    """A tensor needs gradients in several directions in each cell, or zone."""
    unknowns, grid = objective.unknowns, objective.model.grid
    if unknowns.shape[1] == 1:
        return []
    # Directions are compared where Q is isotropic, and no experiment outweighs another.
    gradients = tensors.in_chunks(
        lambda Q, rows: tensors.apply(np.sqrt, Q) @ rows,
        objective.Q,
        grid.gradients(objective.misfit.states),
    )
    lengths = tensors.in_chunks(lambda rows: np.linalg.norm(rows, axis=1), gradients)
    strengths = total(grid.comm, grid.volumes @ lengths)
    gradients /= np.maximum(strengths, max(1e-9 * strengths.max(), 1e-300))
    moments = unknowns.from_cells(grid.volumes[:, None, None] * (gradients @ gradients.mT))
    if unknowns.shape[1] == grid.dim:
        moments = moments * np.eye(grid.dim)
    values = tensors.eigen(moments)[0]
    share = unknowns.dot(unknowns.volumes, values[:, 0] <= 0.01 * values[:, -1]) / grid.volume
    if share < 0.2:
        return []
    return [
        f"In {share:.0%} of the body the gradients of u do not point in enough directions, so Q "
        "is determined only along them. Add experiments that drive the flow across them."
    ]


def on_spread(objective: Objective, covariance: NDArray, determined: NDArray) -> list[str]:
    """Where the prior, not the data, sets Q."""
    unknowns, grid = objective.unknowns, objective.model.grid
    if not unknowns.zones:
        share = total(grid.comm, grid.volumes @ (determined < 0.2)) / grid.volume
        return [
            f"In {share:.0%} of the body the prior, more than the data, sets the local detail of "
            "Q: see the map of what is determined. Sensors and experiments there would help."
        ] * (share > 0.3)
    sizes = 1.0 if unknowns.logarithmic else np.linalg.norm(objective.x, axis=1)
    loose = grid.comm.bcast(np.sqrt(np.linalg.eigvalsh(covariance)[:, -1].clip(0)) > 0.5 * sizes)
    shown = ", ".join(repr(unknowns.zones[zone]) for zone in np.flatnonzero(loose)[:4])
    where = f" in {loose.sum()} of {len(loose)} zones, such as {shown}" if len(loose) > 1 else ""
    return [
        f"The readings leave part of Q uncertain by more than a factor of two{where}. Add sensors "
        "there, or experiments that drive the flow in other directions."
    ] * bool(loose.any())


def on_prior(prior: NDArray | None, typical: float, model: Model) -> list[str]:
    """Whether a given prior is of another size than the readings suggest."""
    if prior is None:
        return []
    sizes = np.trace(prior, axis1=1, axis2=2) / (model.grid.dim * typical)
    low, high = -largest(model.comm, -sizes), largest(model.comm, sizes)
    return [
        f"The readings suggest a Q of about {typical:.2g}, but the prior is over ten times "
        f"{'larger' if low > 10 else 'smaller'}. It sets whatever they leave open. Check its "
        "units, or leave it out."
    ] * (low > 10 or 0 < high < 0.1)


def on_bounds(objective: Objective) -> list[str]:
    unknowns = objective.unknowns
    values = tensors.eigen(unknowns.matrices(objective.x))[0]
    margins = 1e-6 * (
        np.ones(2) if unknowns.logarithmic else np.array([unknowns.low, unknowns.high])
    )
    held = (values[:, 0] <= unknowns.low + margins[0]) | (
        values[:, -1] >= unknowns.high - margins[1]
    )
    share = unknowns.dot(unknowns.volumes, held) / unknowns.grid.volume
    return [
        f"In {share:.0%} of the body an eigenvalue of Q rests on a bound, which then sets it, and "
        "which the uncertainty ignores. Check the bounds, the units and the weight."
    ] * (share >= 0.01)


def _close_to_wells(observations: Observations) -> int:
    sensors = np.array([not survey.full for survey in observations.surveys])[
        observations.experiment
    ]
    close = sensors & observations.usable & (observations.joined("spacing") < 3)
    return int(total(observations.comm, close.sum()))


def _only_on_boundary(observations: Observations) -> bool:
    """Whether no sensor lies mainly on inner vertices."""
    grid = observations.model.grid
    if any(survey.full for survey in observations.surveys):
        return False
    inner = ~grid.marked(grid.entity_vertices(grid.dim - 1, grid.boundary)) * 1.0
    rows = [survey.rows.tocoo() for survey in observations.surveys]
    columns, weights = np.concatenate([r.col for r in rows]), np.concatenate([r.data for r in rows])
    return largest(grid.comm, abs(weights) * grid.vertices.fetch(inner, columns)) < 0.3


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def _listed(names: NDArray) -> str:
    shown = ", ".join(repr(str(name)) for name in names[:4])
    more = f" and {len(names) - 4} more" if len(names) > 4 else ""
    return f"experiment{'s' * (len(names) > 1)} {shown}{more}"
