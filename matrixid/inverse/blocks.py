"""The penalty's matrix plus a block for each row, and an approximate inverse of it."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.forward.solver import LinearSolver, cholesky_options, is_small
from matrixid.inverse.multigrid import multigrid_solver
from matrixid.inverse.neighbours import Neighbours
from matrixid.parallel import total

_INCOMPLETE = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "icc"}
#: By dimension, the rows up to which ICC(0) is enough where the misfit adds blocks,
_INCOMPLETE_LIMIT = {
    2: int(__import__("os").environ.get("IL", 15_000)),
    3: int(__import__("os").environ.get("IL", 100_000)),
}
#: and up to which the penalty's matrix alone is factorised.
_DIRECT_LIMIT = {2: 200_000, 3: 20_000}


class BlockSolver:
    """Links of shape (rows, neighbours[, m, m]) join rows of m unknowns. All calls are collective.

    The penalty `alone` has nothing to damp its smooth modes, and needs a stronger solver.
    """

    def __init__(
        self, neighbours: Neighbours, dim: int, width: int, dense_links: bool, alone: bool
    ) -> None:
        self._comm, self._width = neighbours.halo.comm, width
        self.layout = width, dense_links, alone
        (count, degree), within = neighbours.rows.shape, np.arange(width, dtype=PETSc.IntType)
        first = (width * neighbours.halo.global_indices()).astype(PETSc.IntType)
        own = np.broadcast_to(first[:count, None, None] + within, (count, width, width))
        beside = first[neighbours.rows][:, None] + within[:, None]
        if dense_links:
            beside = (first[neighbours.rows][..., None] + within).reshape(count, 1, degree * width)
            beside = np.repeat(beside, width, axis=1)
        self._columns = np.concatenate([own, beside], axis=2).ravel()
        length = width + beside.shape[2]
        self._starts = np.arange(count * width + 1, dtype=PETSc.IntType) * length
        remote = (neighbours.rows >= count).sum(axis=1) * (width if dense_links else 1)
        remote = np.repeat(remote, width).astype(PETSc.IntType)
        local = np.minimum(length - remote, count * width).astype(PETSc.IntType)
        sizes = (count * width, PETSc.DECIDE)
        self._matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=(local, remote), comm=self._comm)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        rows = neighbours.halo.map.size_global
        if rows < 500 or (alone and rows * width <= _DIRECT_LIMIT[dim]):
            options = {"ksp_type": "preonly"} | cholesky_options(
                is_small(rows // 2, dim, self._comm.size)
            )
            self._solver = LinearSolver(self._matrix, options)
        elif not alone and rows <= _INCOMPLETE_LIMIT[dim]:
            self._solver = LinearSolver(self._matrix, _INCOMPLETE)
        else:
            self._solver = multigrid_solver(self._matrix, neighbours, width)

    def update(self, links: NDArray, blocks: NDArray) -> None:
        count, width = blocks.shape[:2]
        if links.ndim == 4:
            own = links.sum(axis=1)
            beside = links.transpose(0, 2, 1, 3).reshape(count, width, links.shape[1] * width)
        else:
            own = links.sum(axis=1)[:, None, None] * np.eye(width)
            beside = np.broadcast_to(links[:, None], (count, width, links.shape[1]))
        values = np.concatenate([blocks + own, -beside], axis=2)
        # Pivot thresholds are absolute, so the entries must be near 1 in any units.
        logs, rows = total(self._comm, [np.log(values[:, 0, 0]).sum(), count])
        self._scale = np.exp(-logs / rows)
        values *= self._scale
        self._matrix.zeroEntries()
        self._matrix.setValuesCSR(self._starts, self._columns, values.ravel(), PETSc.InsertMode.ADD)
        self._matrix.assemble()

    def solve(self, residual: NDArray) -> NDArray:
        """With a width of 1, each of the residual's columns is solved for alone."""
        loads = residual if self._width == 1 else residual.reshape(-1, 1)
        return self._solver.solve(self._scale * loads).reshape(residual.shape)
