"""The unknowns x: coordinates of S = log Q or S = Q, with a row for each cell or zone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.grid import Grid
from matrixid.forward.model import Model
from matrixid.linalg import tensors
from matrixid.parallel import total
from matrixid.problem import Problem

#: Q stays within this factor of its typical size, so that its matrices can be factorised.
_RANGE = 1e7


class Unknowns:
    """Rows are this rank's cells. Rank 0 holds all zones, so that sums count each once.

    Attributes:
        zones: The zones' names, or none where there is a row for each cell.
        low, high: Bounds on the eigenvalues of S.
        size: A large change in S.
    """

    def __init__(self, model: Model, per: str, scale: str, typical: float) -> None:
        self.grid, self.comm, self.frame = model.grid, model.comm, model.frame
        self.logarithmic = scale == "log"
        self.zones, self.zone_of_cell = find_zones(self.grid, model.problem, per)
        self.volumes = self.from_cells(self.grid.volumes)
        self.shape = len(self.volumes), len(self.frame)
        self.count = int(total(self.comm, np.prod(self.shape)))
        self.identity = np.trace(self.frame, axis1=1, axis2=2)
        low, high = model.problem.coefficient.bounds
        self.typical = float(np.clip(typical, low, high))
        bounds = np.array([low or self.typical / _RANGE, min(high, self.typical * _RANGE)])
        self.low, self.high = np.log(bounds) if self.logarithmic else bounds
        self.size = 1.0 if self.logarithmic else self.typical

    def to_cells(self, rows: NDArray) -> NDArray:
        """Each owned cell's row. Collective."""
        return self.comm.bcast(rows)[self.zone_of_cell] if self.zones else rows

    def from_cells(self, values: NDArray) -> NDArray:
        """Each row's sum over its cells. Collective."""
        if not self.zones:
            return values
        columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
        sums = [np.bincount(self.zone_of_cell, each, len(self.zones)) for each in columns]
        rows = total(self.comm, sums).T.reshape(-1, *values.shape[1:])
        return rows if self.comm.rank == 0 else rows[:0]

    def dot(self, a: NDArray, b: NDArray) -> float:
        return total(self.comm, np.vdot(a, b))

    def of(self, Q: NDArray) -> NDArray:
        """The unknowns nearest to a tensor in each cell. Collective."""
        cells = tensors.to_coordinates(tensors.log(Q) if self.logarithmic else Q, self.frame)
        if not self.zones:
            return cells
        return self.from_cells(cells * self.grid.volumes[:, None]) / self.volumes[:, None]

    def matrices(self, x: NDArray) -> NDArray:
        return tensors.to_matrices(x, self.frame)

    def coefficient(self, x: NDArray) -> NDArray:
        """The coordinates of Q in each row."""
        if not self.logarithmic:
            return x
        return tensors.in_chunks(
            lambda rows: tensors.to_coordinates(tensors.exp(self.matrices(rows)), self.frame), x
        )

    def slopes(self, x: NDArray) -> NDArray | None:
        """The derivative of `coefficient` in blocks, or None where it is the identity."""
        if not self.logarithmic:
            return None
        return tensors.spectral_derivative(x, self.frame, tensors.exp_slopes)

    def project(self, x: NDArray) -> NDArray:
        """The nearest unknowns within the bounds."""
        rows = np.flatnonzero(self.may_exceed(x))
        if len(rows):
            x, projected = x.copy(), tensors.project(self.matrices(x[rows]), self.low, self.high)
            x[rows] = tensors.to_coordinates(projected, self.frame)
        return x

    def projection_slopes(self, x: NDArray, least: float = 0.0, power: int = 1) -> NDArray:
        """A power of the derivative of `project`, whose eigenvalues are kept above `least`."""

        def slopes(values: NDArray) -> NDArray:
            return tensors.clip_slopes(values, self.low, self.high).clip(least) ** power

        return tensors.spectral_derivative(x, self.frame, slopes)

    def may_exceed(self, x: NDArray) -> NDArray:
        """The rows with an eigenvalue that may be out of bounds, by a test that needs none."""
        dim = self.grid.dim
        mean = x @ (self.identity / dim)
        # The difference cancels, so it is widened by more than its rounding.
        spread = np.sqrt((np.einsum("na,na->n", x, x) - (dim - 1e-14) * mean**2) * (1 - 1 / dim))
        return (mean - spread < self.low) | (mean + spread > self.high)

    def level(self, x: NDArray) -> float:
        """The mean over the body of log det Q / d. Collective."""
        S = self.matrices(x)
        logs = np.trace(S, axis1=1, axis2=2) if self.logarithmic else np.linalg.slogdet(S)[1]
        return self.dot(self.volumes, logs) / (self.grid.volume * self.grid.dim)

    def level_gradient(self, x: NDArray) -> NDArray:
        """A multiple of the gradient of `level`."""
        if self.logarithmic:
            return self.volumes[:, None] * self.identity
        inverse = np.linalg.inv(self.matrices(x))
        return self.volumes[:, None] * tensors.to_coordinates(inverse, self.frame)

    def at_level(self, x: NDArray, level: float) -> NDArray:
        """The unknowns of the multiple of Q with this level, as far as the bounds allow."""
        for _ in range(20):
            if abs(change := level - self.level(x)) < 1e-12:
                break
            x = self.project(x + change * self.identity if self.logarithmic else x * np.exp(change))
        return x


def find_zones(grid: Grid, problem: Problem, per: str) -> tuple[list[str], NDArray]:
    """The zones' names and each owned cell's zone. Of overlapping zones, the smaller wins."""
    zone_of_cell = np.zeros(grid.cells.owned, dtype=int)
    if per != "zone":
        return ["domain"] if per == "domain" else [], zone_of_cell
    given: Any = problem.zones or problem.groups
    groups = [group for group in given if group.dim == grid.dim]
    if not groups:
        raise InputError(
            'per is "zone", but the mesh has no zones. Name a cell array or give the mesh cell '
            'groups, or use per = "domain" or "cell".'
        )
    members = [group.entities[group.entities < grid.cells.owned] for group in groups]
    zone_of_cell[:] = len(groups)
    for zone in np.argsort(-total(grid.comm, [len(each) for each in members]), kind="stable"):
        zone_of_cell[members[zone]] = zone
    occupied = total(grid.comm, np.bincount(zone_of_cell, minlength=len(groups) + 1)) > 0
    names = [*(group.name for group in groups), "(no zone)"]
    return [names[zone] for zone in np.flatnonzero(occupied)], occupied.cumsum()[zone_of_cell] - 1
