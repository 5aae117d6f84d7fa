"""The penalty's matrix plus a block for each row, and an approximate inverse of it."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.forward.solver import LinearSolver, cholesky_options
from matrixid.inverse.penalties import Quadratic
from matrixid.parallel import total

#: Unknowns up to which a factorisation pays, by dimension.
_DIRECT_LIMIT = {2: 100_000, 3: 6_000}
_INCOMPLETE = {"pc_type": "bjacobi", "sub_pc_type": "icc"}


class Preconditioner:
    """All calls are collective."""

    def __init__(self, penalty: Quadratic) -> None:
        self._penalty, self._comm = penalty, penalty.unknowns.comm
        self._solver: LinearSolver | None = None
        self._dense_links = False

    def update(self, weight: float, blocks: NDArray) -> None:
        """Take the penalty's present curvature at this weight, with these blocks added."""
        links, (count, width) = 2 * weight * self._penalty.links, blocks.shape[:2]
        identity = np.eye(width)
        own = links.sum(axis=1) if links.ndim == 4 else links.sum(axis=1)[:, None, None] * identity
        blocks = blocks + own + (2 * weight * self._penalty.masses)[:, None, None] * identity
        # Without a penalty a block can be singular.
        traces = np.trace(blocks, axis1=1, axis2=2)
        logs, rows = total(self._comm, [np.log(traces[traces > 0]).sum(), (traces > 0).sum()])
        self._scale = np.exp(-logs / max(rows, 1))
        blocks += (1e-12 * np.maximum(traces, 1 / self._scale))[:, None, None] * identity
        if not links.shape[1]:
            self._inverses = np.linalg.inv(blocks)
            return
        if self._solver is None or self._dense_links != (links.ndim == 4):
            self._prepare(width, links.ndim == 4)
        if self._dense_links:
            beside = links.transpose(0, 2, 1, 3).reshape(count, width, links.shape[1] * width)
        else:
            beside = np.broadcast_to(links[:, None], (count, width, links.shape[1]))
        values = np.concatenate([blocks, -beside], axis=2)
        values *= self._scale
        self._matrix.zeroEntries()
        self._matrix.setValuesCSR(self._starts, self._columns, values.ravel(), PETSc.InsertMode.ADD)
        self._matrix.assemble()

    def __call__(self, residual: NDArray) -> NDArray:
        if self._solver is None:
            return np.einsum("nab,nb->na", self._inverses, residual)
        return self._solver.solve(self._scale * residual.reshape(-1, 1)).reshape(residual.shape)

    def _prepare(self, width: int, dense_links: bool) -> None:
        neighbours, unknowns = self._penalty.neighbours, self._penalty.unknowns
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
        direct = unknowns.count <= _DIRECT_LIMIT[unknowns.grid.dim]
        options = cholesky_options(True, self._comm.size) if direct else _INCOMPLETE
        self._solver = LinearSolver(self._matrix, {"ksp_type": "preonly"} | options)
        self._dense_links = dense_links
