"""The penalty's matrix plus a block for each row, and an approximate inverse of it."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.inverse.optimisers.multigrid import multigrid_solver
from matrixid.inverse.priors.neighbours import Neighbours
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.options import cholesky_options
from matrixid.parallel import total

_INCOMPLETE = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "icc"}
#: By dimension, the rows up to which ICC(0) is enough where the misfit adds blocks,
_INCOMPLETE_LIMIT = {
    2: 15_000,
    3: 5_000_000,
}
#: and up to which the penalty's matrix alone is factorised.
_DIRECT_LIMIT = {2: 200_000, 3: 20_000}
#: Rows assembled at a time, to keep the peak of memory low.
_CHUNK = 20_000


class BlockSolver:
    """Links of shape (rows, neighbours[, m, m]) join rows of m unknowns. All calls are collective.

    The penalty `alone` has nothing to damp its smooth modes, and needs a stronger solver.
    """

    def __init__(
        self, neighbours: Neighbours, dim: int, width: int, dense_links: bool, alone: bool
    ) -> None:
        self._comm, self._width = neighbours.halo.comm, width
        self.layout = width, dense_links, alone
        self._rows, (count, degree) = neighbours.rows, neighbours.rows.shape
        self._first = (width * neighbours.halo.global_indices()).astype(PETSc.IntType)
        per_link = width if dense_links else 1
        remote = np.repeat(per_link * (self._rows >= count).sum(axis=1), width).astype(
            PETSc.IntType
        )
        local = np.minimum(width + per_link * degree - remote, count * width).astype(PETSc.IntType)
        sizes = (count * width, PETSc.DECIDE)
        self._matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=(local, remote), comm=self._comm)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        rows = neighbours.halo.map.size_global
        if rows < 500 or (alone and rows * width <= _DIRECT_LIMIT[dim]):
            options = cholesky_options(rows // 2, dim, self._comm.size)
            self._solver = LinearSolver(self._matrix, options)
        elif not alone and rows <= _INCOMPLETE_LIMIT[dim]:
            self._solver = LinearSolver(self._matrix, _INCOMPLETE)
        else:
            self._solver = multigrid_solver(self._matrix, neighbours, width)

    def update(self, links: NDArray, blocks: NDArray) -> None:
        own = links.sum(axis=1)
        # Pivot thresholds are absolute, so the entries must be near 1 in any units.
        corner = blocks[:, 0, 0] + (own[:, 0, 0] if links.ndim == 4 else own)
        logs, count = total(self._comm, [np.log(corner).sum(), len(corner)])
        self._scale = np.exp(-logs / count)
        self._matrix.zeroEntries()
        for start in range(0, len(blocks), _CHUNK):
            self._add(slice(start, min(start + _CHUNK, len(blocks))), links, blocks)
        self._matrix.assemble()

    def _add(self, rows: slice, links: NDArray, blocks: NDArray) -> None:
        links, blocks, width = links[rows], blocks[rows], self._width
        count, within = len(blocks), np.arange(width, dtype=PETSc.IntType)
        own, others = self._first[rows, None] + within, self._first[self._rows[rows]]
        if links.ndim == 4:
            blocks = blocks + links.sum(axis=1)
            columns = (others[..., None] + within).reshape(count, 1, -1).repeat(width, axis=1)
            links = links.transpose(0, 2, 1, 3).reshape(count, width, -1)
        else:
            blocks = blocks + links.sum(axis=1)[:, None, None] * np.eye(width)
            columns, links = others[:, None] + within[:, None], links[:, None].repeat(width, axis=1)
        columns = np.concatenate([own[:, None].repeat(width, axis=1), columns], axis=2)
        values = self._scale * np.concatenate([blocks, -links], axis=2)
        shape = count * width, -1
        entries = own.reshape(shape), columns.reshape(shape), values.reshape(shape)
        self._matrix.setValuesRCV(*entries, PETSc.InsertMode.ADD)

    def solve(self, residual: NDArray) -> NDArray:
        """With a width of 1, each of the residual's columns is solved for alone."""
        loads = residual if self._width == 1 else residual.reshape(-1, 1)
        return self._solver.solve(self._scale * loads).reshape(residual.shape)
