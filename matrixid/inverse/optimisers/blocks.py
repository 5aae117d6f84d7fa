"""The penalty's matrix plus a block for each row, and an approximate inverse of it."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.inverse.priors.neighbours import Neighbours
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.matrices import declare_definite
from matrixid.linalg.multigrid import Multigrid
from matrixid.linalg.options import cholesky_options
from matrixid.parallel import total

#: By dimension, the unknowns up to which a matrix without the misfit's blocks is factorised.
_DIRECT_LIMIT = {2: 200_000, 3: 20_000}


def is_factorised(neighbours: Neighbours, dim: int, width: int, alone: bool) -> bool:
    """The penalty `alone` is the whole Hessian but for a low rank, so its inverse must be close."""
    rows = neighbours.halo.map.size_global
    return rows < 500 or (alone and rows * width <= _DIRECT_LIMIT[dim])


class BlockMultigrid:
    """Links of shape (rows, neighbours[, m, m]) join rows of m unknowns. Collective."""

    def __init__(self, neighbours: Neighbours) -> None:
        self._neighbours = neighbours
        graph, _ = self._assembled(1.0 * (neighbours.areas > 0), 1e-6)
        self.solve = Multigrid(graph)
        graph.destroy()
        self._links: NDArray | None = None

    def update(self, links: NDArray, blocks: NDArray) -> None:
        """Blocks of width 1 serve every column. Wider ones are used up."""
        scalar = blocks.shape[1] == 1 and links.ndim == 2
        if scalar or links is not self._links:
            matrix, entries = self._assembled(links, blocks[:, 0, 0] * scalar)
            self.solve.update(matrix, entries)
            matrix.destroy()
        self._links = None if scalar else links
        self.solve.couple(None if scalar else blocks)

    def release(self) -> None:
        self.solve.release()

    def _assembled(self, links: NDArray, own: NDArray | float) -> tuple[PETSc.Mat, NDArray | None]:
        """The matrix of the links' largest entries; and if they are blocks, those in its order."""
        neighbours, halo = self._neighbours, self._neighbours.halo
        indices = halo.global_indices().astype(PETSc.IntType)
        columns = np.column_stack([indices[: halo.owned], indices[neighbours.rows]])
        kept = np.column_stack([np.ones(halo.owned, dtype=bool), neighbours.areas > 0])
        # Where each entry of the matrix stands in a table of each row's diagonal and links.
        places = np.argsort(columns, axis=1) + columns.shape[1] * np.arange(halo.owned)[:, None]
        places = places[kept.ravel()[places]]

        def entries(links: NDArray, own: NDArray | float) -> NDArray:
            table = np.concatenate([(own + links.sum(axis=1))[:, None], -links], axis=1)
            return table.reshape(-1, *links.shape[2:])[places]

        bounds = links if links.ndim == 2 else np.einsum("nfaa->nfa", links).max(axis=2)
        starts = np.append(0, kept.sum(axis=1).cumsum()).astype(PETSc.IntType)
        csr, sizes = (
            (starts, columns.ravel()[places], entries(bounds, own)),
            (halo.owned, PETSc.DECIDE),
        )
        matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=halo.comm)
        declare_definite(matrix)
        return matrix, None if links.ndim == 2 else entries(links, 0.0)


class BlockCholesky:
    """Like `BlockMultigrid`, but exact."""

    def __init__(self, neighbours: Neighbours, dim: int, width: int, dense_links: bool) -> None:
        self._comm, self._width = neighbours.halo.comm, width
        self._rows, (count, degree) = neighbours.rows, neighbours.rows.shape
        self._first = (width * neighbours.halo.global_indices()).astype(PETSc.IntType)
        per_link = width if dense_links else 1
        remote = np.repeat(per_link * (self._rows >= count).sum(axis=1), width).astype(
            PETSc.IntType
        )
        local = np.minimum(width + per_link * degree - remote, count * width).astype(PETSc.IntType)
        sizes = (count * width, PETSc.DECIDE)
        self._matrix = PETSc.Mat().createAIJ((sizes, sizes), nnz=(local, remote), comm=self._comm)
        declare_definite(self._matrix)
        options = cholesky_options(neighbours.halo.map.size_global // 2, dim, self._comm.size)
        self._solver = LinearSolver(self._matrix, options)

    def update(self, links: NDArray, blocks: NDArray) -> None:
        own = links.sum(axis=1)
        # Pivot thresholds are absolute, so the entries must be near 1 in any units.
        corner = blocks[:, 0, 0] + (own[:, 0, 0] if links.ndim == 4 else own)
        logs, count = total(self._comm, [np.log(corner).sum(), len(corner)])
        self._scale = np.exp(-logs / count)
        self._matrix.zeroEntries()
        if len(blocks):
            self._add(links, blocks)
        self._matrix.assemble()

    def release(self) -> None:
        """The factors' memory serves the next ones."""

    def _add(self, links: NDArray, blocks: NDArray) -> None:
        count, width = len(blocks), self._width
        within = np.arange(width, dtype=PETSc.IntType)
        own, others = self._first[:count, None] + within, self._first[self._rows]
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
