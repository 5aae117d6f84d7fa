"""A least-squares fit with few unknowns, as a dense linear model about its minimum."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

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


def jacobian_rows(objective: Objective, directions: list[NDArray]) -> NDArray:
    """The readings' change over the noise: along each direction of x, and then for each scalar."""
    misfit: Any = objective.misfit
    rows = [misfit.centred(misfit.simulation.jvec(objective.to_edges(each))) for each in directions]
    return np.vstack([*rows, *getattr(misfit, "sensitivities", ())]) * np.sqrt(misfit.weights)
