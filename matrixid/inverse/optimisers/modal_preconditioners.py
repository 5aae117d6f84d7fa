"""Approximate inverses of the Hessian in a Matérn field's coefficients. All calls are collective.

`inverse` takes the prior's curvature, and gives a map of stacked rows.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.priors.matern import Matern
from matrixid.linalg.krylov import Map
from matrixid.linalg.nystrom import Nystrom

#: The probes for the misfit's diagonal, and the number of cosines over which it is smoothed.
_PROBES, _SMOOTHING = 2, 1.5
#: Cosines on which the readings weigh this many times more than the prior get a dense block, up
#: to so many.
_STRONG, _MOST_LEADING = 10.0, 600


class Recycled:
    """For sensors, whose Hessian has a low rank: what the solves at the first point found of it.

    It is a `minorant` of the Hessian there, and stays near it in the steps that follow.
    """

    def __init__(self, objective: Objective, prior: Matern) -> None:
        self._prior, self._known = prior, Nystrom(prior.coefficients.size)
        self._points = 0

    def linearise(self) -> None:
        self._points += 1
        self.minorant = self._points == 1

    def note(self, direction: NDArray, image: NDArray) -> None:
        if self.minorant:
            self._known.note(self._amplitudes * direction, image / self._amplitudes)

    def inverse(self, own: float) -> Map:
        self._amplitudes = _amplitudes(self._prior)
        return self._known.shifted_inverse(self._amplitudes, own)


class LeadingBlock:
    """For full fields: the block of the best determined cosines, and the rest's `diagonal`."""

    minorant = False

    def __init__(self, objective: Objective, prior: Matern) -> None:
        self._objective, self._prior = objective, prior
        self._leading: tuple[NDArray, NDArray] | None = None

    def linearise(self) -> None:
        modes = self._prior.modes
        probes = (modes.from_cells(self._objective.misfit_sample(s)) for s in range(_PROBES))
        self.diagonal = squares = np.mean([each**2 for each in probes], axis=0)
        if len(squares):
            table, axes = squares.reshape(*modes.counts, -1), range(len(modes.counts))
            table = scipy.ndimage.gaussian_filter(table, _SMOOTHING, axes=axes)
            self.diagonal = table.reshape(squares.shape)

    def note(self, direction: NDArray, image: NDArray) -> None:
        """The rank is too high to learn from."""

    def inverse(self, own: float) -> Map:
        amplitudes = _amplitudes(self._prior)
        signals = amplitudes**2 * self.diagonal.ravel()
        if self._leading is None:  # It changes too little with Q to be formed again.
            best = np.argsort(-signals)[: min((signals > _STRONG * own).sum(), _MOST_LEADING)]
            self._leading = best, self._block(best)
        best, block = self._leading
        inverse = _shifted_inverse(block * np.outer(amplitudes[best], amplitudes[best]), own)

        def precondition(rows: NDArray) -> NDArray:
            images = rows / (signals + own)
            images[:, best] = rows[:, best] @ inverse
            return images

        return precondition

    def _block(self, entries: NDArray) -> NDArray:
        modes, width = self._prior.modes, self._prior.coefficients.shape[1]
        orders = np.unravel_index(self._objective.comm.bcast(entries), (*modes.counts, width))
        modes = modes.lowest(np.max(orders[:-1], axis=1, initial=0) + 1)
        places, rows = np.ravel(np.ravel_multi_index(orders, (*modes.counts, width))), []
        for place in places:
            unit = 1.0 * (np.arange(modes.counts.prod() * width) == place).reshape(-1, width)
            image = modes.from_cells(self._objective.misfit_curvature(modes.to_cells(unit)))
            rows.append(image.ravel()[modes.held(places)])
        block = modes.held(np.array(rows)).reshape(len(entries), len(entries))
        return (block + block.T) / 2


def _amplitudes(prior: Matern) -> NDArray:
    return np.broadcast_to(prior.amplitudes, prior.coefficients.shape).ravel()


def _shifted_inverse(block: NDArray, shift: float) -> NDArray:
    try:
        factor, _ = scipy.linalg.cho_factor(block + shift * np.eye(len(block)))
        upper = np.triu(scipy.linalg.lapack.dpotri(factor)[0] if len(block) else factor)
        return upper + np.triu(upper, 1).T
    except np.linalg.LinAlgError:  # Iterative solves can leave the block indefinite.
        values, vectors = np.linalg.eigh(block)
        return vectors / (abs(values) + shift) @ vectors.T
