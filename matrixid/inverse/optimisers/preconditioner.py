"""An approximate inverse of the Hessian, from the penalty and a cell-local model of the misfit."""

from functools import cached_property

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
        minorant: Whether it leaves the misfit out. That of a few sensors has a Hessian of so low
            a rank that the penalty alone is the better guide.
    """

    def __init__(self, objective: Objective) -> None:
        self._objective, self._unknowns = objective, objective.unknowns
        self._solver: BlockCholesky | BlockMultigrid | None = None
        self._layout: tuple | None = None
        self._alone: NDArray | None = None
        self.minorant = True

    def linearise(self) -> None:
        self.minorant = bool(self._objective.misfit.sparse and self._objective.weight)
        vars(self).pop("local", None)

    def release(self) -> None:
        if self._solver is not None and not self.minorant:
            self._solver.release()
            self._alone = None

    @cached_property
    def local(self) -> NDArray:
        """Blocks that stand for the misfit's Hessian. `update` uses them up."""
        local = self._objective.local_curvature()
        local *= _SHARE * self._gains(_sizes(local))[:, None, None]
        return local

    def update(self, blocks: NDArray | None, with_misfit: bool) -> None:
        """Take the penalty's curvature, these blocks if any, and the misfit's."""
        objective, (count, width) = self._objective, self._unknowns.shape
        penalty, alone = objective.prior, self.minorant or not with_misfit
        links, self._scale = penalty.links, 2 * objective.weight
        linked = links.shape[1] > 0 and self._scale > 0
        scalar = linked and alone and blocks is None and links.ndim == 2
        if scalar and links is self._alone:  # Only the weight has changed.
            return
        self._alone, width = (links, 1) if scalar else (None, width)
        own = np.zeros((count, width, width)) if alone else self._regular(self.local)
        np.einsum("naa->na", own)[:] += self._scale * penalty.masses[:, None]
        if blocks is not None:
            own += blocks
        if not linked:
            self._solver, self._inverse = None, np.linalg.inv(own)
            return
        neighbours, shape = penalty.neighbours, (self._unknowns.grid.dim, width)
        layout = (*shape, links.ndim == 4) if is_factorised(neighbours, *shape, alone) else None
        if self._solver is None or self._layout != layout:
            self._solver, self._layout = None, layout  # Its memory is free for the next one.
            self._solver = (
                BlockCholesky(neighbours, *layout) if layout else BlockMultigrid(neighbours)
            )
        own /= self._scale  # So the links stay the same at any weight.
        self._solver.update(links, own)

    def __call__(self, residual: NDArray) -> NDArray:
        if self._solver is None:
            return tensors.times(self._inverse, residual)
        direction = self._solver.solve(residual)
        direction /= self._scale
        return direction

    def _regular(self, local: NDArray) -> NDArray:
        """Without a penalty a block can be singular."""
        del self.local
        sizes = _sizes(local)
        mean = total(self._unknowns.comm, sizes.sum()) * local.shape[1] / self._unknowns.count
        np.einsum("naa->na", local)[:] += (1e-9 * sizes + 1e-16 * mean + 1e-300)[:, None]
        return local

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
