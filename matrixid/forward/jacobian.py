"""The derivative of readings B u by the edges' conductances, where u solves with one matrix K.

J δc = −B K⁻¹ A(δc) u
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from matrixid.fem.edges import Edges, paired
from matrixid.forward.observation.sampling import Sampling, Sensors
from matrixid.parallel import total

#: A Hessian's eigenvalues span many decades, so the solves for its products must be this close.
STEERING = 1e-6


@dataclass(eq=False)
class Jacobian:
    """By one solve for each product. All calls are collective.

    Attributes:
        solve: K⁻¹ of some loads, to a relative tolerance.
        differences: Those of the states along the edges.
    """

    edges: Edges
    sampling: Sampling
    solve: Callable[[NDArray, float], NDArray]
    differences: NDArray

    def jvec(self, conductances: NDArray, rtol: float) -> NDArray:
        # One name for both lets the second free the first: this is the peak of memory.
        fields = self.edges.balance(conductances[:, None] * self.differences)
        fields = self.solve(fields, rtol)
        return -self.sampling.of(fields)

    def jtvec(self, weights: NDArray, rtol: float) -> NDArray:
        adjoints = self.solve(self.sampling.back(-weights), rtol)
        return paired(self.differences, self.edges.differences(adjoints))


@dataclass(eq=False)
class GreensJacobian(Jacobian):
    """By the Green's functions of a few sensors that all columns share, with no further solve."""

    sensors: Sensors

    def jvec(self, conductances: NDArray, rtol: float) -> NDArray:
        greens, basis, mixing = self._factors
        table = total(self.edges.grid.comm, greens @ (basis * conductances).T) @ mixing
        return -self.sensors.readings(table)

    def jtvec(self, weights: NDArray, rtol: float) -> NDArray:
        if not rtol:  # A gradient is exact, and may be all that is needed at this Q.
            return super().jtvec(weights, rtol)
        greens, basis, mixing = self._factors
        return -np.einsum("ke,ke->e", (mixing @ self.sensors.table(weights).T) @ greens, basis)

    @cached_property
    def _factors(self) -> tuple[NDArray, NDArray, NDArray]:
        """The Green's functions, and the states as a basis and its mixing, a row for each.

        Electrodes drive many more experiments than they can make independent.
        """
        comm, differences = self.edges.grid.comm, self.differences
        greens = self.edges.differences(self.solve(self.sensors.loads, 0.1 * STEERING))
        gram = total(comm, differences.T @ differences)
        sizes = np.sqrt(gram.diagonal()).clip(1e-150)
        values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
        kept = vectors[:, values > 1e-13 * values[-1]].T
        return greens.T.copy(), (kept / sizes) @ differences.T, kept * sizes


def jacobian(
    edges: Edges,
    sampling: Sampling,
    solve: Callable[[NDArray, float], NDArray],
    differences: NDArray,
) -> Jacobian:
    if sampling.sensors is None:
        return Jacobian(edges, sampling, solve, differences)
    return GreensJacobian(edges, sampling, solve, differences, sampling.sensors)
