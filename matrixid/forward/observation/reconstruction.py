"""P1 fields that follow the readings, for the energy misfit and for boundary values."""

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.compiling import compiled_form
from matrixid.fem.grid import Grid, place
from matrixid.forward.observation.observations import Observations
from matrixid.forward.stiffness import Pencil, Stiffness
from matrixid.parallel import agreed, total

#: The weight of the energy beside one reading's: just enough to bridge gaps.
_BRIDGING = 1e-4


def reconstruct(observations: Observations, values: NDArray, weights: NDArray) -> NDArray:
    """The fields nearest to these readings, extended by least energy with Q = I. Collective.

    Fields read at all the vertices are returned as they are, whatever the boundary values.
    """
    model, grid = observations.model, observations.model.grid
    used = weights > 0
    means = observations.sums(weights) / observations.sums(used).clip(1)
    weights = weights / np.where(used, means[observations.experiment], 1)
    values = np.where(used, values, 0)
    sums, counts = observations.back(weights * values), observations.back(weights)
    fields = sums / np.where(counts > 0, counts, 1)
    known = model.fixed & ~np.isnan(model.values)
    fields = np.where(known & (counts == 0), model.values, fields)
    gaps = total(grid.comm, ((counts == 0) & ~known).sum(axis=0))
    surveys, read = observations.surveys, observations.sums(used) > 0
    pending = [k for k, each in enumerate(surveys) if read[k] and (gaps[k] or not each.on_vertices)]
    if not pending:
        return fields
    typical = (grid.volume / grid.vertices.map.size_global) ** (1 - 2 / grid.dim)
    bridging = model.uniform(_BRIDGING / typical)
    diffusion = model.diffusion
    form = compiled_form(diffusion.form(grid.cell_function(diffusion.matrices(bridging))))
    conductance = diffusion.to_edges(bridging)
    for k in pending:
        if surveys[k].on_vertices:
            held, pull = known[:, k] | (counts[:, k] > 0), None
        else:
            held, pull = known[:, k], observations.normal_matrix(k, weights)
            fields[:, k] = np.where(held, model.values[:, k], 0)
        flows = model.edges.flows(conductance, fields[:, [k]])
        unexplained = weights * (values - observations.of(fields))
        loads = observations.back(unexplained)[:, [k]] - flows
        fields[:, [k]] += Stiffness(Pencil(grid, form, held), pull=pull).solve(loads)
    return fields


def interpolation_errors(
    observations: Observations, values: NDArray, used: NDArray
) -> NDArray | float:
    """How far a full field lies from its P1 interpolant at each reading. Collective.

    States are most accurate at the vertices. Between them, readings differ from the interpolant
    by ½ Σ hat · ∇u(vertex) · (x − vertex), with one sign over whole regions, which would bias Q.
    """
    between = np.array([each.resolves and not each.on_vertices for each in observations.surveys])
    if not between.any():
        return 0.0
    grid = observations.model.grid
    slopes = _vertex_gradients(
        grid, reconstruct(observations, values, used & between[observations.experiment])
    )
    x, points = grid.x[: grid.vertices.owned] - grid.low, observations.joined("points") - grid.low
    error = sum(
        points[:, axis] * observations.of(slopes[:, axis])
        - observations.of(x[:, [axis]] * slopes[:, axis])
        for axis in range(grid.dim)
    )
    return np.where(used & between[observations.experiment], error / 2, 0)


def _vertex_gradients(grid: Grid, fields: NDArray) -> NDArray:
    """The mean over the cells around each vertex, corrected where they lie to one side of it."""

    def around(values: NDArray) -> NDArray:
        columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
        sums = np.column_stack(
            [grid.add_at_corners((grid.volumes * each)[:, None]) for each in columns]
        )
        return (sums / grid.add_at_corners(grid.volumes[:, None])[:, None]).reshape(
            -1, *values.shape[1:]
        )

    offsets = around(grid.centres - grid.low) - (grid.x[: grid.vertices.owned] - grid.low)
    gradients = means = around(grid.gradients(fields))
    for _ in range(3):
        hessians = (around(grid.gradients(gradients[:, axis])) for axis in range(grid.dim))
        gradients = means - np.stack(
            [np.einsum("vj,vjk->vk", offsets, each) for each in hessians], axis=1
        )
    return gradients


def check_boundary_readings(observations: Observations) -> NDArray:
    """The experiments with `value="data"`, whose readings must reach that boundary. Collective."""
    model = observations.model
    if model.problem.transient:
        return np.empty(0)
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
        values = observations.value - interpolation_errors(
            observations, observations.value, absolute
        )
        fields = reconstruct(observations, values, absolute)
        model.values = np.where(np.isnan(model.values), fields, model.values)
