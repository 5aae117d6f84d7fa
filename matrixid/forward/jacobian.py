"""The derivative of readings B u by the edges' conductances, where u solves with a matrix K.

J δc = −B K⁻¹ A(δc) u

A steady problem has one such system, and a transient one has one for each shift.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.edges import Edges
from matrixid.forward.observation.sampling import Sampling, Sensors
from matrixid.parallel import total

#: A Hessian's eigenvalues span many decades, so the solves for its products must be this close.
STEERING = 1e-6
#: For a system's index, K⁻¹ of some loads, to a relative tolerance.
Solve = Callable[[int, NDArray, float], NDArray]


@dataclass(eq=False)
class Jacobian:
    """By one solve for each product. Readings have a row for each system. Collective."""

    edges: Edges
    sampling: Sampling
    solve: Solve
    states: Sequence[NDArray]

    def jvec(self, conductances: NDArray, rtol: float) -> NDArray:
        loads = (self.edges.flows(conductances, u) for u in self.states)
        return -np.array([self.sampling.of(self.solve(j, f, rtol)) for j, f in enumerate(loads)])

    def jtvec(self, weights: NDArray, rtol: float) -> NDArray:
        adjoints = (self.solve(j, self.sampling.back(-w), rtol) for j, w in enumerate(weights))
        return sum(map(self.edges.products, self.states, adjoints))  # type: ignore[return-value]


@dataclass(eq=False)
class GreensJacobian(Jacobian):
    """By the Green's functions of a few sensors that all columns share, with one global sum."""

    sensors: Sensors

    def jvec(self, conductances: NDArray, rtol: float) -> NDArray:
        tables = [
            greens.T @ self.edges.local_flows(conductances, basis) @ mixing
            for greens, basis, mixing in self._factors
        ]
        return -self.sensors.readings(total(self.edges.grid.comm, tables))

    def jtvec(self, weights: NDArray, rtol: float) -> NDArray:
        if not rtol:  # A gradient is exact, and may be all that is needed at this Q.
            return super().jtvec(weights, rtol)
        tables = zip(self._factors, self.sensors.tables(-weights), strict=True)
        return sum(  # type: ignore[return-value]
            self.edges.local_products(basis, greens @ (table @ mixing.T))
            for (greens, basis, mixing), table in tables
        )

    @cached_property
    def _factors(self) -> list[tuple[NDArray, NDArray, NDArray]]:
        """Each system's Green's functions, and its states as a basis and its mixing.

        Both have their ghost rows, so that products need no exchange.
        Electrodes drive many more experiments than they can make independent.
        """
        edges, comm, vertices = self.edges, self.edges.grid.comm, self.edges.grid.vertices
        # Only differences count, and a large level of u would swamp them in rounding.
        means = total(comm, [u.sum(axis=0) for u in self.states]) / vertices.map.size_global
        states = [vertices.spread(u - mean) for u, mean in zip(self.states, means, strict=True)]
        grams = total(comm, [u.T @ edges.local_flows(np.ones(edges.count), u) for u in states])
        factors = []
        for j, (u, gram) in enumerate(zip(states, grams, strict=True)):
            sizes = np.sqrt(gram.diagonal().clip(1e-300))
            values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
            kept = vectors[:, values > 1e-13 * values[-1]].T
            greens = vertices.spread(self.solve(j, self.sensors.loads, 0.1 * STEERING))
            factors.append((greens, u @ (kept / sizes).T, kept * sizes))
        return factors


def jacobian(edges: Edges, sampling: Sampling, solve: Solve, states: Sequence[NDArray]) -> Jacobian:
    if sampling.sensors is None:
        return Jacobian(edges, sampling, solve, states)
    return GreensJacobian(edges, sampling, solve, states, sampling.sensors)
