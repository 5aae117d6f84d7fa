"""Where the boundary conditions and the sources lie, as cell arrays for pictures. Collective."""

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.model import Model
from matrixid.forward.simulation import Simulation
from matrixid.inverse.records import Review
from matrixid.parallel import largest


def layout(simulation: Simulation, review: Review) -> dict[str, NDArray]:
    """The arrays `condition` and `source`, as `Stored` describes them."""
    model, end = simulation.model, getattr(simulation, "end", 1.0)
    return {"condition": _conditions(model, review), "source": _sources(model, end)}


def _conditions(model: Model, review: Review) -> NDArray:
    listed, grid, surface = review.conditions, model.grid, model.patches.surface
    patches = []
    for name, setting in zip(model.problem.names, model.settings, strict=True):
        rows = [k for k, each in enumerate(listed) if name in each.experiments]
        for condition in setting.conditions:
            for row in [k for k in rows if listed[k].where == condition.name][:1]:
                rows.remove(row)
                patches.append((row, condition.patch))
    numbers = np.zeros(len(surface.cells), np.uint8)
    for row, patch in sorted(patches, key=lambda each: (-listed[each[0]].area, each[0])):
        facets = np.append(patch.inside, patch.cut[patch.covered.mean(axis=1) >= 0.5])
        numbers[facets] = min(row + 1, 255)
    opposite = (grid.corners[surface.cells, :, None] != surface.vertices[:, None]).all(axis=2)
    by_corner = np.zeros(grid.corners.shape, np.uint8)
    by_corner[surface.cells, opposite.argmax(axis=1)] = numbers
    return by_corner


def _sources(model: Model, end: float) -> NDArray:
    shares = np.zeros(len(model.masses))
    for k, (label, terms) in enumerate(zip(model.labels, model.terms, strict=True)):
        for load in (t.load for t in terms if t.load and t.load.name == f"{label}: source"):
            drives = load.in_time(model.comm, model.symbols.values(model.scalars, k), end)
            peaks = sum(abs(shape) * abs(history.values).max() for shape, history in drives)
            density = peaks / model.masses
            shares = np.maximum(shares, density / (largest(model.comm, density) or 1))
    return model.grid.vertices.spread(shares)[model.grid.corners].mean(axis=1)
