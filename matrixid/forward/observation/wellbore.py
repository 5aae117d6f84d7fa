"""A reading inside a well with a radius: the mean of u on its wall, plus resistance · rate."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from matrixid.errors import InputError
from matrixid.fem.grid import place
from matrixid.forward.model import Model
from matrixid.forward.terms.wells import Schedule
from matrixid.linalg.matrices import rows_of
from matrixid.problem import Well

_WALL_POINTS = 256
#: The mesh follows a point source's u from this many cells away.
_RESOLVED = 1.5


class Wellbore:
    """The wells at one place. Building is collective.

    Attributes:
        row: The wall's mean, as a row of B.
        loss: resistance · rate.
        resolved: Whether the mesh is finer than the radius. If not, the row extrapolates inward
            from two wider circles, if they fit, as u falls around a steady point source.
    """

    def __init__(self, model: Model, wells: Sequence[Well], label: str) -> None:
        self._model, self.at = model, np.array(wells[0].point[: model.grid.dim])
        if len(given := {each.radius for each in wells if each.radius}) > 1:
            raise InputError(f"{label}: the well at {place(self.at)} has two radii. Give it one.")
        (self.radius,) = given
        self.loss = Schedule(model.assembler, wells, label, "resistance", "rate")
        on_axis = model.problem.axisymmetric and self.at[0] < self.radius
        self._spherical = model.grid.dim == 3 or on_axis
        row, size = self._mean(self.radius)
        self.resolved, self.row = self.radius >= _RESOLVED * size, row
        if not self.resolved and 4 * size < model.grid.length / 2:
            radii = np.array([self.radius, 2 * size, 4 * size])
            wall, near, far = 1 / radii if self._spherical else np.log(radii)
            beyond = (wall - near) / (near - far)
            self.row = (1 + beyond) * self._mean(radii[1])[0] - beyond * self._mean(radii[2])[0]

    def holds(self, points: NDArray) -> NDArray:
        return np.linalg.norm(points - self.at, axis=1) <= self.radius * (1 + 1e-6)

    def _mean(self, radius: float) -> tuple[sparse.csr_array, float]:
        """The mean over the part of a circle or sphere that is in the body, and its cells' size."""
        grid, shares = self._model.grid, (np.arange(_WALL_POINTS) + 0.5) / _WALL_POINTS
        heights, turns = 2 * shares - 1, 2 * np.pi * shares
        widths = np.sqrt(1 - heights**2)
        if grid.dim == 3:
            turns = np.pi * (3 - np.sqrt(5)) * np.arange(_WALL_POINTS)
            directions = widths * np.cos(turns), widths * np.sin(turns), heights
        else:
            directions = (widths, heights) if self._spherical else (np.cos(turns), np.sin(turns))  # type: ignore[assignment]
        located = self._model.locator(self.at + radius * np.column_stack(directions))
        if not (inside := located.outside < 1e-6).any():
            raise InputError(
                f"The wall of the well at {place(self.at)} is outside the mesh. Check its radius."
            )
        rows = rows_of(
            located.vertices[inside], located.weights[inside], grid.vertices.map.size_global
        )
        mean = sparse.csr_array(np.full((1, inside.sum()), 1 / inside.sum())) @ rows
        return mean, float(located.size[inside].mean())


def wellbores(model: Model, k: int) -> list[Wellbore]:
    """One for each place at which this experiment has a well with a radius."""
    wells = model.problem.experiments[k].wells
    places = dict.fromkeys(each.point for each in wells if each.radius is not None)
    return [Wellbore(model, [w for w in wells if w.point == at], model.labels[k]) for at in places]
