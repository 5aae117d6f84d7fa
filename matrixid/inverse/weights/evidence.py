"""The hyperparameters of a Matérn prior, by the marginal likelihood of the linearised problem.

In the prior's white coefficients, let G be the resolution matrix and ξ the fit. Multiplying the
variance of a band of wavenumbers by 1 + δ changes the log likelihood by about

    ½ [|ξ|² δ / (1 + g δ) − n log(1 + g δ)],      g = tr G² / tr G,   n = tr G / g,

as if the readings saw n modes of the band, each to the share g. The slope at δ = 0 is exact, so
maximising this and solving again leads to the true maximum. Random probes give the traces.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from matrixid.inverse.optimisers.modal import ModalHessian
from matrixid.parallel import on_root, total

#: Bands for each factor e in the wavenumber.
_BANDS = 6
#: The solves' errors may be this share of the posterior's spread, in the fitted directions.
_ERROR = 0.02
#: Probes are added until they count this many degrees of freedom together, up to the second figure.
_COUNTED, _MOST_PROBES = 400, 4
_MOST_SHARE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Bands:
    """For each band: the logarithm of its variance, |ξ|², tr G and g."""

    log_variances: NDArray
    squares: NDArray
    freedom: NDArray
    shares: NDArray

    def gain(self, log_variances: NDArray) -> float:
        """The rise of the log likelihood if the bands had these variances."""
        change = np.expm1((log_variances - self.log_variances).clip(-30, 30))
        seen = self.shares * change
        terms = self.squares * change / (1 + seen) - self.freedom / self.shares * np.log1p(seen)
        return float(terms.sum() / 2)

    def freedom_at(self, log_variances: NDArray) -> float:
        """The fit's degrees of freedom if the bands had these variances."""
        ratios = np.exp((log_variances - self.log_variances).clip(-30, 30))
        return float(self.freedom @ (ratios / (1 + self.shares * (ratios - 1))))


class Evidence:
    """The problem as linearised at the objective's point. All calls are collective."""

    def __init__(self, hessian: ModalHessian, freedom: float) -> None:
        self._hessian, self._prior, objective = hessian, hessian.prior, hessian.objective
        hessian.linearise(gaussian=True)
        curved = objective.misfit_curvature(objective.x - self._prior.mean)
        self._load, self.freedom = curved - objective.misfit_gradient, freedom
        self._seeds = range(int(np.clip(np.ceil(_COUNTED / max(freedom, 1)), 1, _MOST_PROBES)))
        self._noises = [objective.misfit_sample(seed) for seed in self._seeds]
        self._solutions: NDArray | None = None
        k = self._prior.modes.wavenumbers
        least = np.pi / self._prior.modes.sides.max()
        bands = np.floor(_BANDS * np.log(k.clip(least / 2) / least) + 0.5)
        self._band = np.unique(bands, return_inverse=True)[1]
        self._sizes = np.bincount(self._band)
        self.wavenumbers = np.bincount(self._band, k) / self._sizes

    def estimate(self, log_variances: NDArray, pull: NDArray) -> Bands:
        """Like `solve`, from the misfit's diagonal alone and its negative gradient in a fit."""
        hessian, own = self._hessian, 2 * self._hessian.objective.weight
        signals = self._prior.amplitudes**2 * hessian.preconditioner.diagonal
        shares = signals / (signals + own)
        squares, once, twice = (
            np.bincount(self._band, each.sum(axis=1)) + 1e-30
            for each in ((hessian.from_cells(pull) / own) ** 2, shares, shares**2)
        )
        freedom = once * self.freedom / max(once.sum(), self.freedom)
        return Bands(log_variances, squares, freedom, (twice / once).clip(max=_MOST_SHARE))

    def solve(self, log_variances: NDArray) -> Bands:
        """Fit the prior's coefficients, given its present variances at `wavenumbers`."""
        hessian, prior, own = self._hessian, self._prior, 2 * self._hessian.objective.weight
        whites = np.array([np.sign(prior.white(seed)) for seed in self._seeds])
        noises = [np.sqrt(own) * hessian.from_cells(each) for each in self._noises]
        loads = np.array([hessian.from_cells(self._load), *noises, *(own * whites)])
        if self._solutions is not None:
            self._solutions[0] = prior.coefficients
        error = _ERROR * own * max(self.freedom, 1)
        # Sensors' few directions serve every load. For full fields the probes are done far sooner.
        groups = [slice(None)] if hessian.objective.misfit.sparse else [slice(1), slice(1, None)]
        guesses = [None if self._solutions is None else self._solutions[k] for k in groups]
        self._solutions = np.concatenate(
            [
                hessian.solve_modes(loads[k], 0.0, error, guess)[0]
                for k, guess in zip(groups, guesses, strict=True)
            ]
        )
        fit, noise, unseen = np.split(self._solutions, [1, 1 + len(noises)])
        prior.coefficients = fit[0].copy()
        # The second has the covariance G − G², and the third G².
        squares, mixed, twice = (
            np.bincount(self._band, (each**2).sum(axis=2).mean(axis=0)) + 1e-30
            for each in (fit, noise, whites - unseen)
        )
        self.freedom = total(hessian.objective.comm, (mixed + twice).sum())
        return Bands(
            log_variances, squares, mixed + twice, (twice / (mixed + twice)).clip(max=_MOST_SHARE)
        )

    def excess(self) -> float:
        """How much higher the misfit is at the prior's field than at the objective's point."""
        objective = self._hessian.objective
        step = self._prior.field() - objective.x
        slope = objective.misfit_gradient + objective.misfit_curvature(step) / 2
        return objective.unknowns.dot(slope, step)

    def maximise(self, bands: Bands, start: NDArray, bounds: NDArray) -> tuple[NDArray, float]:
        """The most likely hyperparameters between the bounds, and their gain."""

        def loss(logs: NDArray) -> float:
            return -bands.gain(self._prior.log_variances(self.wavenumbers, np.exp(logs)))

        def search() -> tuple[NDArray, float]:
            logs = scipy.optimize.minimize(loss, np.log(start), bounds=np.log(bounds)).x
            return np.exp(logs).clip(*bounds.T), -loss(logs)

        return on_root(self._prior.unknowns.comm, search)
