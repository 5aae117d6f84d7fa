"""The linearised posterior: Gaussian, with the Gauss–Newton Hessian as its precision."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from matrixid.fem.grid import Grid
from matrixid.forward.observation.extent import Extent
from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.hessian import Hessian
from matrixid.inverse.optimisers.modal import ModalHessian
from matrixid.inverse.priors.matern import Matern
from matrixid.linalg import tensors
from matrixid.parallel import total

#: Zones with up to this many unknowns get the exact covariance.
_EXACT_LIMIT = 3000
#: Entries that one batch of samples may have on a rank.
_BATCH = 3_000_000
#: Bins along the body's typical length, in which features are compared.
_BINS = 20
#: The share of the mesh's estimated effect that counts as a standard error. A Q that suits a
#: Matérn prior is resolved, and a 95% interval need only hold the estimate. Otherwise Q may jump,
#: the states converge at order ½ or less, and the estimate falls short.
_RESOLVED, _ROUGH = 0.6, 3.0


class Posterior:
    """The spread of the unknowns for unit noise variance. All calls are collective.

    Attributes:
        freedom: The degrees of freedom that the fit uses. A count of sensors' is not repeated.
    """

    def __init__(
        self, objective: Objective, hessian: Hessian | ModalHessian, freedom: float
    ) -> None:
        self.objective, self.unknowns = objective, objective.unknowns
        if isinstance(objective.prior, Matern) and not isinstance(hessian, ModalHessian):
            hessian = ModalHessian(objective, objective.prior)
        self.hessian: Any = Hessian(objective, _EXACT_LIMIT) if self.unknowns.zones else hessian
        self._widening: Any = 1.0
        self.hessian.linearise(gaussian=True)
        self.hessian.update()
        if isinstance(self.hessian, Hessian) and self.hessian.dense:
            self.freedom = self.hessian.exact_freedom()
        elif freedom and objective.misfit.sparse:
            self.freedom = freedom
        else:
            probe = objective.misfit_sample(seed=0)
            self.freedom = self.unknowns.dot(probe, self.hessian.solve(probe[None], 0.1)[0])

    def spread(self, mesh_pull: NDArray | None = None) -> tuple[NDArray, NDArray | None]:
        """Each row's covariance block, and from 0 to 1 how far the data determine each cell.

        `mesh_pull` is the misfit's gradient for the mesh's error, over the noise's standard
        deviation. Where that error moves a cell further than noise does, the spread widens to it.
        """
        if self.unknowns.zones:
            return self._of_zones()
        grid = self.unknowns.grid
        features = _Features(grid, self.objective.misfit.observations.extent)
        cells = grid.cells.map.size_global
        # Where many degrees of freedom are fitted, neighbours average the sampling noise away.
        count = 16 if self.freedom < 500 else 8 if cells <= 150_000 else 4
        blocks, after = np.zeros((*self.unknowns.shape, self.unknowns.shape[1])), []
        for sample in self._samples(count):
            blocks += sample[:, :, None] * (2 / count * sample[:, None, :])
            after.append(features.variance(sample))
        blocks = _averaged(grid, blocks)
        if mesh_pull is not None:
            share = _RESOLVED if isinstance(self.hessian, ModalHessian) else _ROUGH
            moves = share * self.hessian.solve(mesh_pull[None], 0.02)[0][0]
            squares = _averaged(grid, (moves**2).sum(axis=1)[:, None, None])[:, 0]
            self._widening = np.sqrt(squares / np.einsum("naa->n", blocks)[:, None]).clip(1)
            blocks *= self._widening[..., None] ** 2
        if not self.objective.weight:  # Without a prior there is nothing to compare with.
            return blocks, None
        self.hessian.update(with_misfit=False)
        before = [features.variance(each) for each in self._samples(count)]
        return blocks, features.reduction(np.sum(before, 0), np.sum(after, 0))

    def samples(self, count: int) -> Iterator[NDArray]:
        """Random departures of x from the minimum, with the posterior's covariance."""
        self.hessian.update()
        return (np.sqrt(2) * self._widening * each for each in self._samples(count))

    def of_scalars(self) -> NDArray:
        """The scalars' covariance: that at fixed Q, plus what they follow of Q's."""
        coupling = self.objective.scalar_step()[2]
        images = self.hessian.solve(coupling, 1e-3)[0]
        followed = [[2 * self.unknowns.dot(row, image) for row in coupling] for image in images]
        return self.objective.misfit.covariance + followed  # type: ignore[attr-defined]

    def _of_zones(self) -> tuple[NDArray, NDArray]:
        def covariance(with_misfit: bool) -> NDArray:
            self.hessian.update(with_misfit=with_misfit)
            if self.hessian.dense:
                return 2 * self.hessian.inverse_blocks()
            samples = np.stack(list(self._samples(100)), axis=2)
            return 2 / 100 * samples @ samples.mT

        after, before = covariance(with_misfit=True), covariance(with_misfit=False)
        left = np.trace(after, axis1=1, axis2=2) / np.trace(before, axis1=1, axis2=2).clip(1e-300)
        return after, self.unknowns.to_cells((1 - left).clip(0, 1))

    def _samples(self, count: int) -> Iterator[NDArray]:
        """Random vectors whose covariance is the Hessian's inverse."""
        batch = max(_BATCH * self.unknowns.comm.size // self.unknowns.count, 1)
        for first in range(1, count + 1, batch):
            seeds = range(first, min(first + batch, count + 1))
            yield from self.hessian.samples(seeds, 0.1 * max(self.freedom, 1))


def deviations(objective: Objective, covariance: NDArray) -> NDArray:
    """The standard deviation of each entry of Q in each cell, from the unknowns' covariance."""
    unknowns, frame = objective.unknowns, objective.model.frame
    if (slopes := unknowns.slopes(objective.x)) is not None:
        covariance = slopes @ covariance @ slopes
    covariance, diffusion = unknowns.to_cells(covariance), objective.model.diffusion
    if objective.model.problem.coefficient.axis is None:  # Each entry has a coordinate of its own.
        return np.sqrt(
            tensors.to_matrices(np.diagonal(covariance, axis1=1, axis2=2), frame**2).clip(0)
        )
    roots = tensors.apply(lambda values: np.sqrt(values.clip(0)), covariance)
    return np.sqrt(sum(diffusion.matrices(roots[:, k]) ** 2 for k in range(len(frame))))


def _averaged(grid: Grid, blocks: NDArray) -> NDArray:
    """Average over the cells around each corner, which quiets the sampling noise."""
    counts = grid.add_at_corners(np.ones((len(blocks), 1)))
    for a, b in zip(*np.triu_indices(blocks.shape[1]), strict=True):
        means = grid.vertices.spread(grid.add_at_corners(blocks[:, a, b, None]) / counts)
        blocks[:, a, b] = blocks[:, b, a] = means[grid.corners].mean(axis=1)
    return blocks


class _Features:
    """Local features about a tenth of the body across, on a coarse lattice.

    The variance in one cell is mostly that of the finest detail, which no data determine, and of
    the overall mean, which any data do. So the map compares what lies between.
    """

    def __init__(self, grid: Grid, extent: Extent) -> None:
        self._grid, self._cell_volumes = grid, extent.volumes
        cells = total(grid.comm, np.count_nonzero(extent.volumes))
        side = extent.length / min(_BINS, (cells / grid.dim**2) ** (1 / grid.dim))
        self._shape = np.rint((extent.high - extent.low) / side).clip(1, 100).astype(int)
        self._places = ((grid.centres - extent.low) / (extent.high - extent.low) * self._shape).T
        self._bins = np.ravel_multi_index(
            tuple((self._places + 1e-6).astype(int)), self._shape, mode="clip"
        )
        (self._volumes,) = self._binned(np.ones((len(self._bins), 1)))
        self._smoothed = cache(lambda radius: _blurred(self._volumes, radius).clip(1e-300))

    def variance(self, sample: NDArray) -> NDArray:
        sums = self._binned(sample)
        return np.sum([(self._mean(each, 0.7) - self._mean(each, 2)) ** 2 for each in sums], axis=0)

    def reduction(self, before: NDArray, after: NDArray) -> NDArray:
        before, after = (self._mean(each * self._volumes, 1) for each in (before, after))
        share = (1 - after / np.maximum(before, 1e-300)).clip(0, 1)
        found = scipy.ndimage.map_coordinates(share, self._places - 0.5, order=1, mode="nearest")
        return found * (self._cell_volumes > 0)

    def _binned(self, values: NDArray) -> NDArray:
        size, columns = self._shape.prod(), values.T * self._cell_volumes
        sums = [np.bincount(self._bins, each, size) for each in columns]
        return total(self._grid.comm, sums).reshape(-1, *self._shape)

    def _mean(self, sums: NDArray, radius: float) -> NDArray:
        return _blurred(sums, radius) / self._smoothed(radius)


def _blurred(table: NDArray, radius: float) -> NDArray:
    return scipy.ndimage.gaussian_filter(table, radius)
