"""Combinations of the unknowns that the readings cannot tell apart."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.refinement import RefinedSimulation
from matrixid.inverse.objective import Objective
from matrixid.inverse.posterior.linear import jacobian_rows
from matrixid.parallel import total

#: A combination is free if its standard error exceeds this, in logarithms,
_LOOSE = 1.5
#: or if it moves the readings by less than this share of what the strongest one does.
_ROUNDING = 1e-6
#: Below this share, its effect may be the mesh's own. It is, if the refined mesh keeps less than
#: the second figure of it: an error of the mesh falls to a quarter.
_SUSPECT, _KEPT = 0.01, 0.6
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Combinations:
    """Orthonormal rows over a uniform change of log Q and the scalars; and those as `unknowns`."""

    rows: NDArray
    unknowns: NDArray


def undetermined(
    objective: Objective, noise: float, refined: RefinedSimulation | None
) -> Combinations | None:
    """What is free, if anything, of one tensor and of any named parameters. Collective."""
    unknowns, comm = objective.unknowns, objective.comm
    misfit: Any = objective.misfit
    if misfit.kind != "least squares" or not (len(misfit.scalars) or len(unknowns.zones) == 1):
        return None
    width, sizes = unknowns.shape[1], unknowns.scale.sizes(objective.x)[:, None]
    rows = jacobian_rows(objective, [sizes * unit for unit in np.eye(width)])
    normal = total(comm, rows @ rows.T)
    known = np.zeros(len(rows))
    if len(misfit.scalars):
        known[width:] = ~misfit.parameter.positive
    strongest = np.linalg.eigvalsh(normal)[-1]
    if objective.level is not None:  # A free scale is held, and has its own warning.
        normal[:width, :width] += strongest * np.outer(unknowns.identity, unknowns.identity)
    strengths, vectors = np.linalg.eigh(normal + noise * np.diag(known))
    free = strengths < noise / _LOOSE**2
    free |= (strengths < _ROUNDING**2 * strongest) & (known @ vectors**2 < 0.5)
    scales = np.append([comm.bcast(sizes[:1].sum())] * width, np.ones(len(misfit.scalars)))
    if refined is not None and len(unknowns.zones) == 1:
        for k in np.flatnonzero(~free & (strengths < _SUSPECT**2 * strongest)):
            coarse, fine = (
                vectors[:, k] @ rows,
                _refined_slope(objective, refined, scales * vectors[:, k]),
            )
            overlap, size = total(comm, [coarse @ fine, coarse @ coarse])
            free[k] = overlap < _KEPT * size and known @ vectors[:, k] ** 2 < 0.5
    return Combinations(vectors.T[free], vectors.T[free] * scales) if free.any() else None


def _refined_slope(objective: Objective, refined: RefinedSimulation, direction: NDArray) -> NDArray:
    unknowns, misfit, width = objective.unknowns, objective.misfit, objective.unknowns.shape[1]
    predictions = []
    for step in (_STEP * direction, -_STEP * direction):
        q, scalars = (
            unknowns.to_cells(unknowns.physical(objective.x + step[:width])),
            misfit.scalars,
        )
        if len(scalars):
            scalars = misfit.parameter.physical(scalars + step[width:])  # type: ignore[attr-defined]
        predictions.append(refined.predict(q, scalars))
    return np.sqrt(misfit.weights) * (predictions[0] - predictions[1]) / (2 * _STEP)
