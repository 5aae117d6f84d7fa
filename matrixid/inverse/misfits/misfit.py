"""What every misfit shares. Derivatives are by the edges' conductances, and so need no assembly."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from matrixid.forward.model import Model
from matrixid.forward.simulation import Simulation
from matrixid.inverse.data import WeightedData
from matrixid.linalg import tensors

#: What is left of the bound where no state can change, which keeps each block definite.
_LEAST_SHARE = 0.01


class Misfit(ABC):
    """A misfit at the Q last evaluated. All calls are collective.

    Attributes:
        count: The number of independent values that it fits.
        signal: Its size if the readings were not explained at all.
        unit: Its worth for a unit of energy, where the readings are exact.
        squares: Its value without priors or the excess of outliers, where that differs.
        least_variance: What the stated noise, if any, leaves of it for each value.
        noise_share: The energy that noise adds to full fields, δ², over their own.
        convex: Whether it is convex in Q.
        sparse: Whether the readings are too few for a cell-local preconditioner.
        secant: Whether its curvature is one for long steps: see `use_secant`.
        coarse: Whether its curvature is that of coarser states: see `shortfall`.
        scalars: The unknowns of the named parameters, if it has any: see `Profiled`.
    """

    kind: Literal["energy", "relaxed", "least squares"]
    count: float
    signal: float
    residuals: NDArray
    unit = 1.0
    squares: float | None = None
    least_variance = noise_share = 0.0
    convex = sparse = secant = coarse = False
    scalars = np.empty(0)

    def __init__(self, simulation: Simulation, data: WeightedData) -> None:
        self.simulation: Any = simulation
        self.model: Any = simulation.model
        self.observations, self.comm = simulation.observations, simulation.model.comm
        self.data, self.weights = data, data.weights

    @abstractmethod
    def evaluate(self, q: NDArray) -> float: ...

    @abstractmethod
    def predictions(self) -> NDArray:
        """The simulation's value of each reading."""

    @abstractmethod
    def gradient(self) -> NDArray: ...

    @abstractmethod
    def curvature(self, conductances: NDArray) -> NDArray:
        """The Gauss–Newton Hessian's product with a change of the conductances."""

    @abstractmethod
    def sample(self, seed: int) -> NDArray:
        """A random vector whose covariance is the Gauss–Newton Hessian."""

    def shortfall(self, conductances: NDArray) -> float:
        """What a `coarse` curvature misses of the Hessian's quadratic form."""
        return 0.0

    def refine(self) -> None:  # noqa: B027
        """Bring a `coarse` curvature closer to the Hessian."""

    def local_curvature(self) -> NDArray:
        """Blocks of the cell-local form 2 Σ ∫ H∇u · Q⁻¹ H∇u, which bounds the energy's Hessian."""
        diffusion, frame = self.model.diffusion, self.model.frame
        moments = diffusion.moments(self._linearisation())
        moments *= 2 * diffusion.volumes[:, None, None]
        return tensors.product_form(_compliances(self.model), moments, frame)

    def precisions(self) -> NDArray | float:
        """The readings' weight at each vertex, for an average experiment."""
        return self.data.precisions

    def use_secant(self) -> None:  # noqa: B027
        """Until the next evaluation, take a curvature that suits long steps, if there is one."""

    def scalar_step(self) -> tuple[NDArray, float, list[NDArray]]:
        """The scalars' step at fixed Q, its gain, and how far each recedes for each conductance."""
        return self.scalars, 0.0, []

    def adopt_scalars(self) -> None:  # noqa: B027
        """Take the scalars from the values that the model has been assigned."""

    def retune(self, freedom: float | None) -> bool:
        """Adapt to the residuals after a step, and say whether that has changed the misfit."""
        return False

    def reported(self, value: float) -> float:
        """The value for the result, from the value that the iteration has found."""
        return value

    @property
    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps of it."""
        return {"threshold": None}

    def restore(self, state: Mapping[str, Any]) -> None:  # noqa: B027
        pass

    def _linearisation(self) -> NDArray:
        return self.simulation.snapshots


def _compliances(model: Model) -> NDArray:
    """Q⁻¹ on the gradients that a change of the states can have in each cell.

    Along a boundary that fixes u there are none, so readings say nothing of Q in that direction.
    """
    grid, Q = model.grid, tensors.to_matrices(model.q, model.frame)
    free = grid.vertices.spread(~model.fixed.all(axis=1))[grid.corners]
    rim = np.flatnonzero(free.sum(axis=1) < grid.dim)
    slopes = model.diffusion.slopes[rim] * free[rim, :, None]
    stiffness = slopes @ Q[rim] @ slopes.mT + ~free[rim, :, None] * np.eye(grid.dim + 1)
    inverses = tensors.invert(Q)
    inverses[rim] *= _LEAST_SHARE
    inverses[rim] += (1 - _LEAST_SHARE) * slopes.mT @ np.linalg.solve(stiffness, slopes)
    return inverses
