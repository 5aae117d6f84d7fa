"""Warnings on the experiments' design, each with what would help. All calls are collective."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution
from matrixid.fem.conformity import conformity_warnings
from matrixid.forward.model import Model
from matrixid.forward.observation.observations import Observations
from matrixid.forward.simulation import Simulation
from matrixid.inverse.records import ExperimentReview
from matrixid.parallel import largest, total

#: Sensors within this share of the body's size may be in other units than the mesh.
_HUDDLED = 0.01


def warnings_before(
    simulation: Simulation, experiments: Sequence[ExperimentReview], unknowns: int
) -> list[str]:
    """What may be a slip comes before what the data cannot tell."""
    observations, problem = simulation.observations, simulation.model.problem
    return [
        *(str(note) for note in problem.notes if isinstance(note, Caution)),
        *_on_units(observations),
        *conformity_warnings(problem.mesh),
        *dict.fromkeys(simulation.model.patches.warnings),
        *_on_zones(simulation.model),
        *_on_time(observations),
        *_on_wellbores(observations),
        *_on_information(simulation, experiments, unknowns),
    ]


def _on_information(
    simulation: Simulation, experiments: Sequence[ExperimentReview], unknowns: int
) -> list[str]:
    model, observations = simulation.model, simulation.observations
    coefficient, names = model.problem.coefficient, np.array(model.problem.names)
    warnings = []
    if not simulation.scaled.any() and coefficient.measured is not None:
        warnings.append(
            "The scale of Q rests on its measured values alone, since every multiple of Q gives "
            "the same u. The error bars leave out the error of that scale."
        )
    elif not simulation.scaled.any():
        held = "1" if coefficient.prior is None else "the prior's"
        warnings.append(
            "The scale of Q is undetermined: with no source, well, flux or transfer, every "
            f"multiple of Q gives the same u. Its geometric mean is held at {held}, within the "
            "bounds. One experiment with a known flux, source or pumping rate would fix the scale."
        )
    if (idle := simulation.idle).any():
        warnings.append(
            f"Nothing drives the flow in {_listed(names[idle])}, so those readings say nothing of "
            "Q. Check the spelling of the names, and give each a source, well, flux or values."
        )
    if missing := sum(each.missing for each in experiments):
        warnings.append(f"{_counted(missing, 'reading is', 'readings are')} missing and left out.")
    if left_out := sum(each.left_out for each in experiments):
        warnings.append(
            f"{_counted(left_out, 'sensor is', 'sensors are')} inside the well that the same "
            "experiment pumps, where u depends on the mesh, and left out. Give the well's radius "
            "to fit such readings."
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
    if (count := int((~idle).sum())) < len(model.frame) and not model.problem.transient:
        warnings.append(
            f"{_counted(count, 'experiment', 'experiments')} cannot determine the "
            f"{len(model.frame)} components of a varying tensor: each gives one equation at each "
            f"place, and the prior sets the rest. Use at least {len(model.frame) + model.grid.dim} "
            'experiments whose gradients point in different directions, or set kind = "isotropic".'
        )
    return warnings


def _on_units(observations: Observations) -> list[str]:
    """Positions in metres on a mesh in millimetres huddle in one cell, or at the origin."""
    model, comm = observations.model, observations.comm
    points = observations.joined("points")[observations.usable]
    spread = max(largest(comm, axis) + largest(comm, -axis) for axis in points.T)
    cell = largest(comm, [each.cell_size for each in observations.surveys])
    unpumped = not model.problem.unbounded and not any(e.wells for e in model.problem.experiments)
    huddled = spread < cell or (
        unpumped and largest(comm, abs(points)) < _HUDDLED * model.grid.diameter
    )
    return [
        f"All sensors lie within {spread:.3g} of each other, in a body {model.grid.diameter:.3g} "
        "across. Check that the mesh and the readings are in the same units."
    ] * bool(huddled and 0 < spread < _HUDDLED * model.grid.diameter)


def _on_zones(model: Model) -> list[str]:
    problem, grid = model.problem, model.grid
    if problem.coefficient.per != "zone" and not model.symbols.zoned:
        return []
    given: Any = problem.zones or problem.groups
    cells = np.concatenate([each.entities for each in given if each.dim == grid.dim])
    shared = total(grid.comm, (np.bincount(cells)[: grid.cells.owned] > 1).sum())
    return [
        f"{shared:,.0f} cells are in several zones, and each was given to the smallest. "
        "List zones that do not overlap."
    ] * bool(shared)


def _on_time(observations: Observations) -> list[str]:
    """What a steady problem would drop."""
    problem, warnings = observations.model.problem, []
    if problem.transient:
        return []
    times = observations.joined("time")
    if total(observations.comm, (timed := observations.usable & ~np.isnan(times)).sum()):
        place = observations.sensor * len(problem.names) + observations.experiment
        first, last = np.full((2, int(largest(observations.comm, place)) + 1), -np.inf)
        np.maximum.at(first, place[timed], -times[timed])
        np.maximum.at(last, place[timed], times[timed])
        if (total(observations.comm, [first, last], MPI.MAX).sum(axis=0) > 0).any():
            warnings.append(
                "The readings hold several times for one place, and all are fitted as one steady "
                "state. Give a storage under [equation] to fit the time series."
            )
    if any(w.start != 0 or w.stop != np.inf for each in problem.experiments for w in each.wells):
        warnings.append(
            "Wells have a start or a stop, but the problem is steady, so all of them run at once. "
            "Give a storage under [equation], or keep only those that run."
        )
    if any(each.initial is not None for each in (problem.equation, *problem.experiments)):
        warnings.append("initial has no effect in a steady problem. Give a storage too.")
    return warnings


def _on_wellbores(observations: Observations) -> list[str]:
    coarse = 0
    for survey in observations.surveys:
        coarse += sum(b.holds(survey.points).sum() for b in survey.wellbores if not b.resolved)
    return [
        "A well's radius is smaller than the cells around it, so u at its wall is extrapolated. "
        "That holds once u has spread over several cells. Refine the mesh there to be sure."
    ] * bool(total(observations.comm, coarse))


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
