"""What every misfit shares. Derivatives are by the edges' conductances, and so need no assembly."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.edges import paired
from matrixid.forward.model import Model
from matrixid.linalg import tensors


class Misfit(ABC):
    """A misfit at the Q last evaluated. All calls are collective.

    Attributes:
        count: The number of independent values that it fits.
        signal: Its size if the readings were not explained at all.
        unit: Its worth for a unit of energy, where the readings are exact.
        steering: How closely iterative solvers serve the Hessian, which only steers the steps.
        squares: Its value without the excess of outliers, where that differs.
        least_variance: What the stated noise, if any, leaves of it for each value.
        convex: Whether it is convex in Q.
        sparse: Whether the readings are too few for a cell-local preconditioner.
    """

    kind: Literal["energy", "relaxed", "least squares"]
    count: float
    signal: float
    unit = 1.0
    steering = 3e-3
    squares: float | None = None
    least_variance = 0.0
    convex = False
    sparse = False

    def __init__(self, model: Model) -> None:
        self.model, self.edges, self.comm = model, model.edges, model.comm
        self.states: NDArray = model.values

    def evaluate(self, q: NDArray) -> float:
        self._du = self._around = np.empty(0)  # Their memory is free for the solve.
        self.model.set(q)
        self.states = self.model.states(self.states)
        self._around, self.leaning = self.states, False
        self._du = self.model.differences
        return self._value()

    def lean(self) -> None:  # noqa: B027
        """Until the next evaluation, take a curvature that suits long steps, if there is one."""

    def curvature(self, conductances: NDArray) -> NDArray:
        """The Gauss–Newton Hessian's product with a change of the conductances."""
        # One name for all three lets each free the last: this is the peak of memory.
        fields = self.edges.balance(conductances[:, None] * self._du)
        fields = self.model.solve(fields, rtol=self.steering)
        fields = self._weigh(fields)
        return 2 * self._against_states(fields)

    def local_curvature(self) -> NDArray:
        """Blocks of the cell-local form 2 Σ ∫ H∇u · Q⁻¹ H∇u, which bounds the energy's Hessian."""
        grid, frame = self.model.grid, self.model.frame
        states = grid.vertices.spread(self._around)

        def blocks(q: NDArray, slopes: NDArray, corners: NDArray, volumes: NDArray) -> NDArray:
            gradients = slopes.mT @ states[corners]
            moments = 2 * volumes[:, None, None] * (gradients @ gradients.mT)
            return tensors.product_form(
                tensors.inverse(tensors.to_matrices(q, frame)), moments, frame
            )

        return tensors.in_chunks(blocks, self.model.q, grid.slopes, grid.corners, grid.volumes)

    def precisions(self) -> NDArray | float:
        """The readings' weight at each vertex, for an average experiment."""
        return np.inf

    @abstractmethod
    def gradient(self) -> NDArray: ...

    @abstractmethod
    def sample(self, seed: int) -> NDArray:
        """A random vector whose covariance is the Gauss–Newton Hessian."""

    @abstractmethod
    def _value(self) -> float: ...

    @abstractmethod
    def _weigh(self, changes: NDArray) -> NDArray:
        """A⁻¹ times the misfit's half-Hessian in u, applied to changes of the states."""

    def _against_states(self, fields: NDArray) -> NDArray:
        return paired(self._du, self.edges.differences(fields))
