"""misfit + weight · penalty as a function of the unknowns, at the point last visited."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.misfits.misfit import Misfit
from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.priors.measured import MeasuredValues
from matrixid.inverse.priors.prior import Prior
from matrixid.linalg import tensors


class Objective:
    """All calls are collective. `level` holds the scale of Q where the data leave it free.

    Any `measured` values of Q are data too, and so count in the misfit's derivatives.
    """

    def __init__(self, unknowns: TensorField, misfit: Misfit, prior: Prior) -> None:
        self.unknowns, self.misfit, self.weight = unknowns, misfit, 0.0
        self.prior: Any = prior  # A `Matern` may take its place.
        self.measured: MeasuredValues | None = None
        self.level = None if misfit.simulation.scaled.any() else np.log(unknowns.typical)
        self.model, self.comm = misfit.model, misfit.comm

    def move(self, x: NDArray) -> float:
        """Go to x, and give the value there."""
        self.x = x
        for stale in ("slopes", "misfit_gradient"):
            vars(self).pop(stale, None)
        q = self.unknowns.to_cells(self.unknowns.physical(x))
        self.misfit_value, self.penalty_value = self.misfit.evaluate(q), self.prior.value(x)
        self.measured_value = self.measured.value(x) if self.measured else 0.0
        return self.value

    def hold(self, level: float) -> None:
        """Hold Q at another scale. The prior's mean goes with it."""
        self.level, self.prior.mean = level, self.unknowns.at_level(self.prior.mean, level)

    def admissible(self, x: NDArray) -> NDArray:
        x = self.unknowns.project(x)
        return x if self.level is None else self.unknowns.at_level(x, self.level)

    @property
    def value(self) -> float:
        return self.misfit_value + self.measured_value + self.weight * self.penalty_value

    @property
    def rounding(self) -> float:
        """Changes of the value below this cannot be told from rounding."""
        signal = self.misfit.signal
        return 1e-11 * np.sqrt(signal * self.value) + 1e-22 * signal

    @property
    def Q(self) -> NDArray:
        return self.model.diffusion.matrices(self.model.q)

    @cached_property
    def misfit_gradient(self) -> NDArray:
        gradient = self.from_edges(self.misfit.gradient())
        return gradient + self.measured.gradient(self.x) if self.measured else gradient

    def gradient(self) -> NDArray:
        return self.misfit_gradient + self.weight * self.prior.gradient(self.x)

    def misfit_curvature(self, direction: NDArray) -> NDArray:
        """The product with the misfit's Gauss–Newton Hessian."""
        product = self.from_edges(self.misfit.curvature(self.to_edges(direction)))
        return product + self.measured.curvature(direction) if self.measured else product

    def misfit_sample(self, seed: int) -> NDArray:
        """A random vector whose covariance is that Hessian."""
        sample = self.from_edges(self.misfit.sample(seed))
        return sample + self.measured.sample(seed) if self.measured else sample

    def local_curvature(self) -> NDArray:
        blocks = self.unknowns.from_cells(self.misfit.local_curvature())
        return blocks if self.slopes is None else tensors.congruent(self.slopes, blocks)

    def scalar_step(self) -> tuple[NDArray, float, NDArray]:
        """The scalars' step at fixed x, its gain, and how far each recedes for a change of x."""
        step, gain, coupling = self.misfit.scalar_step()
        return (
            step,
            gain,
            np.reshape([self.from_edges(c) for c in coupling], (len(step), *self.x.shape)),
        )

    def to_edges(self, direction: NDArray) -> NDArray:
        return self.model.diffusion.to_edges(self.unknowns.to_cells(self.chain(direction)))

    def from_edges(self, derivative: NDArray) -> NDArray:
        return self.chain(self.unknowns.from_cells(self.model.diffusion.to_cells(derivative)))

    def chain(self, rows: NDArray) -> NDArray:
        """The symmetric derivative of Q by the unknowns, applied to each row."""
        return rows if self.slopes is None else tensors.times(self.slopes, rows)

    @property
    def convex(self) -> bool:
        return self.misfit.convex and not self.unknowns.scale.curved and self.level is None

    def gap(self) -> float | None:
        """A certified bound on value − minimum, where the problem is convex and has one.

        The objective lies above its tangent plus its l2 term's curvature, and that lower model
        has its minimum in closed form.
        """
        unknowns, curvature = self.unknowns, self.weight * self.prior.convexity
        low, high = self.model.problem.coefficient.bounds
        if not self.convex or not (curvature or np.isfinite(high)):
            return None
        volumes = unknowns.volumes[:, None, None]
        Q, G = unknowns.matrices(self.x), unknowns.matrices(self.gradient()) / volumes
        if curvature:
            D = tensors.project(Q - G / (2 * curvature), low, high) - Q
        else:
            D = tensors.apply(lambda values: np.where(values > 0, low, high), G) - Q
        return max(-unknowns.dot(volumes * D, G + curvature * D), 0.0)

    @cached_property
    def slopes(self) -> NDArray | None:
        return self.unknowns.slopes(self.x)
