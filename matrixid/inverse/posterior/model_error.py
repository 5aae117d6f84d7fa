"""The model's error, which shows as residuals that are correlated in time, in space or by sensor.

Such readings are far fewer than they seem. A cluster jackknife leaves out one series, or one span
of time, after another, and takes the covariance from how far the fit moves.
"""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy import special

from matrixid.forward.observation.observations import Observations
from matrixid.inverse.posterior.linear import LinearModel
from matrixid.parallel import largest, quantile, total

_SPANS = 8
#: More sensors than this are grouped into about so many blocks, since neighbours err alike.
_MOST_SENSORS, _BLOCKS = 64, 25
#: Residuals count as correlated at this level of significance.
_LEVEL = 0.005
#: A cluster that alone determines an unknown has the leverage 1, and is not left out in full.
_MOST_LEVERAGE = 0.9
#: Above this leverage, the other series cannot check a series.
_INDISPENSABLE = 0.8
#: The most entries of the clusters' normal matrices.
_MOST_ENTRIES = 20_000_000


def jackknives(linear: LinearModel) -> list[tuple[NDArray, float]]:
    """Covariances with their degrees of freedom; none if the residuals seem independent."""
    observations, used = linear.misfit.observations, linear.roots > 0
    place = _places(observations, used)
    series = observations.experiment * (int(largest(linear.comm, place)) + 1) + place
    clusterings, bins = [place], [place, series]
    if observations.model.problem.transient:
        span = _spans(observations, used)
        clusterings, bins = [series, span], [series, series * _SPANS + span]
    if not any([_lacks_fit(linear, each) for each in bins]):  # noqa: C419 (each is collective)
        return []
    found: list[tuple[NDArray, float]] = []
    for labels in clusterings:
        clusters, size = np.flatnonzero(_sums(linear, labels, used)), len(linear.rows)
        if len(clusters) > 1 and len(clusters) * size**2 <= _MOST_ENTRIES:
            covariance, leverage = _jackknife(linear, labels, clusters)
            found.append((covariance, len(clusters) - 1))
            if labels is series and leverage > _INDISPENSABLE:
                # An offset of such a series goes into the fit, and not into the residuals.
                move, covariance, dof = linear.with_offsets(labels)
                found.append((covariance + np.outer(move, move), dof))
    return found


def _places(observations: Observations, used: NDArray) -> NDArray:
    """A number for each reading's sensor, or for its block of sensors."""
    comm, points = observations.comm, np.nan_to_num(observations.joined("points"))
    if largest(comm, observations.sensor) < _MOST_SENSORS:
        return observations.sensor
    low = total(comm, points[used].min(axis=0, initial=np.inf), MPI.MIN)
    sides = total(comm, points[used].max(axis=0, initial=-np.inf), MPI.MAX) - low
    spread = sides > 1e-3 * sides.max()
    count = round(_BLOCKS ** (1 / max(spread.sum(), 1)))
    blocks = (
        ((points - low)[:, spread] / sides[spread] * (count - 1e-6)).astype(int).clip(0, count - 1)
    )
    return blocks @ count ** np.arange(spread.sum())


def _spans(observations: Observations, used: NDArray) -> NDArray:
    """Spans of time with equally many readings."""
    times = np.nan_to_num(observations.joined("time")).clip(0)
    ends = [quantile(observations.comm, times[used], k / _SPANS) for k in range(1, _SPANS)]
    return np.searchsorted(ends, times)


def _sums(linear: LinearModel, labels: NDArray, values: NDArray) -> NDArray:
    return total(linear.comm, np.bincount(labels, values, int(largest(linear.comm, labels)) + 1))


def _lacks_fit(linear: LinearModel, bins: NDArray) -> bool:
    """The F-test of the bins' mean residuals against the scatter within the bins."""
    counts, sums = (_sums(linear, bins, each) for each in (linear.roots > 0, linear.residuals))
    between = sums**2 @ (1 / counts.clip(1))
    within = total(linear.comm, linear.residuals @ linear.residuals) - between
    filled = np.count_nonzero(counts)
    above, below = max(filled - len(linear.rows), 1), counts.sum() - filled
    return (
        below > 2
        and within > 0
        and special.fdtrc(above, below, between / above / (within / below)) < _LEVEL
    )


def _jackknife(linear: LinearModel, labels: NDArray, clusters: NDArray) -> tuple[NDArray, float]:
    """The covariance, and the largest leverage of a cluster."""
    values, vectors = np.linalg.eigh(linear.covariance)
    root = vectors * np.sqrt(values.clip(0))
    rows = np.vstack([root.T @ linear.rows, linear.residuals])
    grams = total(linear.comm, [(own := rows[:, labels == each]) @ own.T for each in clusters])
    leverages, axes = np.linalg.eigh(grams[:, :-1, :-1])
    along = np.einsum("cab,ca->cb", axes, grams[:, :-1, -1]) / (
        1 - leverages.clip(0, _MOST_LEVERAGE)
    )
    moves = np.einsum("cab,cb->ca", axes, along) @ root.T
    return (1 - 1 / len(clusters)) * moves.T @ moves, leverages.max()
