"""The derivative of readings B u by the edges' conductances, where u solves with one matrix K.

J δc = −B K⁻¹ A(δc) u
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.edges import Edges
from matrixid.forward.observation.sampling import Sampling, Sensors
from matrixid.parallel import total

#: A Hessian's eigenvalues span many decades, so the solves for its products must be this close.
STEERING = 1e-6


@dataclass(eq=False)
class Jacobian:
    """By one solve for each product. All calls are collective.

    Attributes:
        solve: K⁻¹ of some loads, to a relative tolerance.
    """

    edges: Edges
    sampling: Sampling
    solve: Callable[[NDArray, float], NDArray]
    states: NDArray

    def jvec(self, conductances: NDArray, rtol: float) -> NDArray:
        return -self.sampling.of(self.solve(self.edges.flows(conductances, self.states), rtol))

    def jtvec(self, weights: NDArray, rtol: float) -> NDArray:
        return self.edges.products(self.states, self.solve(self.sampling.back(-weights), rtol))


@dataclass(eq=False)
class GreensJacobian(Jacobian):
    """By the Green's functions of a few sensors that all columns share, with no further solve."""

    sensors: Sensors

    def jvec(self, conductances: NDArray, rtol: float) -> NDArray:
        greens, basis, mixing = self._factors
        table = total(self.edges.grid.comm, greens.T @ self.edges.local_flows(conductances, basis))
        return -self.sensors.readings(table @ mixing)

    def jtvec(self, weights: NDArray, rtol: float) -> NDArray:
        if not rtol:  # A gradient is exact, and may be all that is needed at this Q.
            return super().jtvec(weights, rtol)
        greens, basis, mixing = self._factors
        return self.edges.local_products(basis, greens @ (self.sensors.table(-weights) @ mixing.T))

    @cached_property
    def _factors(self) -> tuple[NDArray, NDArray, NDArray]:
        """The Green's functions, and the states as a basis and its mixing.

        Both have their ghost rows, so that products need no exchange.
        Electrodes drive many more experiments than they can make independent.
        """
        comm, edges = self.edges.grid.comm, self.edges
        greens = self.solve(self.sensors.loads, 0.1 * STEERING)
        # Only differences count, and a large level of u would swamp them in rounding.
        count = edges.grid.vertices.map.size_global
        states = self.states - total(comm, self.states.sum(axis=0)) / count
        gram = total(comm, states.T @ edges.flows(np.ones(edges.count), states))
        sizes = np.sqrt(gram.diagonal().clip(1e-300))
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        kept = vectors[:, values > 1e-13 * values[-1]].T
        spread = edges.grid.vertices.spread
        return spread(greens), spread(states @ (kept / sizes).T), kept * sizes


def jacobian(
    edges: Edges,
    sampling: Sampling,
    solve: Callable[[NDArray, float], NDArray],
    states: NDArray,
) -> Jacobian:
    if sampling.sensors is None:
        return Jacobian(edges, sampling, solve, states)
    return GreensJacobian(edges, sampling, solve, states, sampling.sensors)
