"""A least-squares fit with few unknowns, as a dense linear model about its minimum."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.observation.offsets import Offsets
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.hessian import DENSE_LIMIT, Hessian
from matrixid.parallel import total

#: The most entries of a Jacobian that a rank holds.
_MOST_ENTRIES = 50_000_000


class LinearModel:
    """The unknowns are the zones' x, row by row, and then the scalars. All calls are collective.

    Attributes:
        rows: The Jacobian's transpose, and `residuals` the residuals, both over the noise.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective, self.comm = objective, objective.comm
        self.misfit: Any = objective.misfit
        shape, self.roots = objective.unknowns.shape, np.sqrt(self.misfit.weights)
        units = (np.arange(np.prod(shape)) == k for k in range(objective.unknowns.count))
        self.rows = jacobian_rows(objective, [1.0 * unit.reshape(shape) for unit in units])
        self.residuals = self.roots * self.misfit.residuals
        self.unknowns = np.append(self.comm.bcast(objective.x), self.misfit.scalars)

    @staticmethod
    def suits(objective: Objective) -> bool:
        unknowns, misfit = objective.unknowns, objective.misfit
        small = (
            unknowns.count + len(misfit.scalars)
        ) * misfit.count <= _MOST_ENTRIES * misfit.comm.size
        return (
            misfit.kind == "least squares"
            and bool(unknowns.zones)
            and unknowns.count <= DENSE_LIMIT
            and small
        )

    @cached_property
    def covariance(self) -> NDArray:
        """The posterior's, for unit noise variance."""
        hessian, count = Hessian(self._objective), self._objective.unknowns.count
        hessian.linearise(gaussian=True)
        hessian.update()
        of_x = 2 * self.comm.bcast(hessian.inverse)
        if count == len(self.rows):
            return of_x
        coupling = self.misfit.covariance @ total(
            self.comm, self.rows[count:] @ self.rows[:count].T
        )
        following = np.vstack([np.eye(count), -coupling])
        return following @ of_x @ following.T + np.pad(self.misfit.covariance, (count, 0))

    def refit(self, change: NDArray) -> tuple[NDArray, float]:
        """How the unknowns and the misfit move if this is added to the readings."""
        change = self.roots * self.misfit.centred(change)
        move = self.covariance @ total(self.comm, self.rows @ change)
        left = change - move @ self.rows
        return move, total(self.comm, left @ (left + 2 * self.residuals))

    def with_offsets(self, labels: NDArray) -> tuple[NDArray, NDArray, float]:
        """If each group of readings had an unknown offset: the move, covariance and its freedom."""
        offsets, weights = Offsets(self.comm, [labels]), self.roots**2
        rows = np.vstack([self.rows, self.residuals])
        roots = np.where(weights > 0, self.roots, 1)
        taken = np.array([self.roots * offsets(row / roots, weights) for row in rows])
        whole, lost = total(self.comm, [rows @ rows.T, taken @ taken.T])
        # The precision falls by what the offsets take, but by no more than rounding allows.
        unit = np.linalg.solve(
            np.eye(len(self.rows)) - (1 - 1e-9) * self.covariance @ lost[:-1, :-1], self.covariance
        )
        move = -unit @ lost[:-1, -1]
        dof = max(self.misfit.count - offsets.count(weights) - len(move), 1)
        squares = whole[-1, -1] - lost[-1, -1] + move @ lost[:-1, -1]
        return move, max(squares / dof, self.misfit.least_variance) * unit, dof


def jacobian_rows(objective: Objective, directions: list[NDArray]) -> NDArray:
    """The readings' change over the noise: along each direction of x, and then for each scalar."""
    misfit: Any = objective.misfit
    rows = [misfit.centred(misfit.simulation.jvec(objective.to_edges(each))) for each in directions]
    return np.vstack([*rows, *getattr(misfit, "sensitivities", ())]) * np.sqrt(misfit.weights)
