"""An approximate inverse of the Hessian, from the penalty and a cell-local model of the misfit."""

import numpy as np
from numpy.typing import NDArray

from matrixid.inverse.objective import Objective
from matrixid.inverse.optimisers.blocks import BlockCholesky, BlockMultigrid, is_factorised
from matrixid.linalg import tensors
from matrixid.parallel import total

#: The energy's Hessian is near its cell-local bound for some changes, and far below it for
#: others. The number of iterations hardly depends on this share.
_SHARE = 0.2


class Preconditioner:
    """All calls are collective.

    Attributes:
        local: Blocks that stand for the misfit's Hessian, or None for a few sensors, whose
            Hessian has so low a rank that the penalty alone is the better guide.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective, self._unknowns = objective, objective.unknowns
        self._solver: BlockCholesky | BlockMultigrid | None = None
        self._layout: tuple | None = None
        self.local: NDArray | None = None

    def linearise(self) -> None:
        objective, self.local = self._objective, None
        if not (objective.misfit.sparse and objective.weight):
            self.local = objective.local_curvature()
            self.local *= _SHARE * self._gains(_sizes(self.local))[:, None, None]

    def update(self, blocks: NDArray | None, with_misfit: bool) -> None:
        """Take the penalty's curvature, these blocks if any, and the misfit's."""
        objective, width = self._objective, self._unknowns.shape[1]
        penalty = objective.prior
        local, links = self.local if with_misfit else None, 2 * objective.weight * penalty.links
        scalar = blocks is None and local is None and links.ndim == 2 and links.shape[1] > 0
        identity = np.eye(1 if scalar else width)
        own = (2 * objective.weight * penalty.masses)[:, None, None] * identity
        if blocks is not None:
            own += blocks
        if local is not None:
            # Without a penalty a block can be singular.
            sizes = _sizes(local)
            mean = total(objective.comm, sizes.sum()) * width / self._unknowns.count
            own += local
            np.einsum("naa->na", own)[:] += (1e-9 * sizes + 1e-16 * mean + 1e-300)[:, None]
        if not links.shape[1]:
            self._inverse = np.linalg.inv(own)
            return
        neighbours, shape = penalty.neighbours, (self._unknowns.grid.dim, len(identity))
        exact = is_factorised(neighbours, *shape, alone=local is None)
        layout = (*shape, links.ndim == 4) if exact else None
        if self._solver is None or self._layout != layout:
            self._solver, self._layout = None, layout  # Its memory is free for the next one.
            self._solver = (
                BlockCholesky(neighbours, *layout) if layout else BlockMultigrid(neighbours)
            )
        self._solver.update(links, own)

    def __call__(self, residual: NDArray) -> NDArray:
        if self._solver is None:
            return tensors.times(self._inverse, residual)
        return self._solver.solve(residual)

    def _gains(self, bound: NDArray) -> NDArray:
        """The misfit's curvature over its bound, for the detail at which it meets the penalty's.

        At a squared wavenumber t, from 0 to 1 at the cell's own size, that ratio is
        1 / (slack + t · softness), and the penalty's curvature is 2 t times its diagonal.
        """
        objective, grid, unknowns = self._objective, self._objective.model.grid, self._unknowns
        slack = 1 / objective.misfit.unit
        precisions = np.broadcast_to(objective.misfit.precisions(), grid.vertices.owned)
        # A gap in a full field counts as a weak reading.
        least = 1e-3 * total(grid.comm, precisions.sum()) / grid.vertices.map.size_global
        diagonal = objective.model.edges.at_ends(objective.model.conductance)
        softness = grid.vertices.spread(2 * diagonal / np.maximum(precisions, least))
        softness = unknowns.from_cells(softness[grid.corners].mean(axis=1) * grid.volumes)
        softness /= unknowns.volumes
        penalty = 2 * objective.weight * objective.prior.diagonal()
        ratio = bound / np.maximum(penalty, 1e-30 * bound + 1e-300)
        t = 2 * ratio / (slack + np.sqrt(slack**2 + 4 * softness * ratio) + 1e-300)
        coarsest = (unknowns.volumes / grid.volume) ** (2 / grid.dim)
        return 1 / (slack + softness * t.clip(coarsest, 1))


def _sizes(blocks: NDArray) -> NDArray:
    return np.einsum("naa->n", blocks) / blocks.shape[1]
