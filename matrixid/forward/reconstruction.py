"""P1 fields that follow the readings, for the energy misfit and for boundary values."""

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.grid import place
from matrixid.forward.observations import Observations
from matrixid.forward.stiffness import Stiffness
from matrixid.parallel import agreed, total

#: The weight of the energy beside one reading's: just enough to bridge gaps.
_BRIDGING = 1e-4


def reconstruct(observations: Observations, values: NDArray, used: NDArray) -> NDArray:
    """The fields nearest to these readings, extended by least energy with Q = I. Collective.

    Fields read at all the vertices are returned as they are, whatever the boundary values.
    """
    model, grid = observations.model, observations.model.grid
    sums, counts = observations.back(np.where(used, values, 0)), observations.back(used * 1.0)
    fields = sums / np.where(counts > 0, counts, 1)
    known = model.fixed & ~np.isnan(model.values)
    fields = np.where(known & (counts == 0), model.values, fields)
    gaps = total(grid.comm, ((counts == 0) & ~known).sum(axis=0))
    surveys, read = observations.surveys, observations.sums(used) > 0
    pending = [k for k, each in enumerate(surveys) if read[k] and (gaps[k] or not each.on_vertices)]
    if not pending:
        return fields
    typical = (grid.volume / grid.vertices.map.size_global) ** (1 - 2 / grid.dim)
    model.set(model.uniform(_BRIDGING / typical))
    for k in pending:
        if surveys[k].on_vertices:
            held, pull = known[:, k] | (counts[:, k] > 0), None
        else:
            held, pull = known[:, k], observations.normal_matrix(k, used * 1.0)
            fields[:, k] = np.where(held, model.values[:, k], 0)
        flows = model.conductance[:, None] * model.edges.differences(fields[:, [k]])
        unexplained = np.where(used, values - observations.of(fields), 0)
        loads = observations.back(unexplained)[:, [k]] - model.edges.balance(flows)
        fields[:, [k]] += Stiffness(grid, model.Q, held, pull=pull).solve(loads)
    return fields


def check_boundary_readings(observations: Observations) -> NDArray:
    """The experiments with `value="data"`, whose readings must reach that boundary. Collective."""
    model = observations.model
    wanted = np.isnan(model.values)
    absolute = observations.usable & ~observations.joined("differential")
    unread = wanted & (observations.back(absolute * 1.0) == 0)
    wanted_count, unread_count = total(model.comm, [wanted.sum(axis=0), unread.sum(axis=0)])
    with agreed(model.comm):
        for k in np.flatnonzero((unread_count > 0.5 * wanted_count) & unread.any(axis=0)):
            raise InputError(
                f'{model.labels[k]}: a boundary has value = "data", but no reading is near '
                f"{place(model.grid.x[unread[:, k].argmax()])} or most of the rest of it. "
                "Add readings along it, or give its value."
            )
    return np.flatnonzero(wanted_count)


def take_boundary_values(observations: Observations) -> None:
    """Fill in the model's boundary values that the readings give. Collective."""
    if len(check_boundary_readings(observations)):
        model = observations.model
        absolute = observations.usable & ~observations.joined("differential")
        fields = reconstruct(observations, observations.value, absolute)
        model.values = np.where(np.isnan(model.values), fields, model.values)
