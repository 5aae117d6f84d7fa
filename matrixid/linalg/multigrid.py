"""Algebraic multigrid for many columns at once, which PETSc's cycles take one by one.

GAMG finds the levels, and PETSc forms their Galerkin matrices. The cycle here then reads each
matrix once for all columns. A block for each row may couple the columns.
"""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from matrixid.linalg import tensors
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.matrices import Rows, from_petsc, row_kernels
from matrixid.parallel import largest

_COARSENING = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 30,
    "pc_gamg_threshold": 0.0,
    "pc_gamg_aggressive_coarsening": 1,
    # Only the interpolations are used, so the smoothers need no set-up.
    "mg_levels_ksp_type": "preonly",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}
#: A coarsest level with more unknowns would not coarsen further, and so is only smoothed.
_MOST_DENSE = 1500
#: The change in the logarithm of any diagonal entry at which coarse levels are formed anew.
_STALE = 0.3


class Multigrid:
    """A V-cycle for a matrix with the `graph`'s pattern. All calls are collective."""

    def __init__(self, graph: PETSc.Mat) -> None:
        (coarsener := LinearSolver(graph, _COARSENING)).set_up()
        pc = coarsener.preconditioner
        levels = range(pc.getMGLevels() - 1, 0, -1)
        self._interpolations = [pc.getMGInterpolation(level) for level in levels]
        coarsener.destroy()
        self._transfers = [Rows(each) for each in self._interpolations]
        self._levels: list[_Level] = []
        self._projected = np.empty(0)

    def update(
        self, matrix: PETSc.Mat, blocks: NDArray | None = None, entries: NDArray | None = None
    ) -> None:
        """Take the matrix's values, plus these blocks on its diagonal.

        Its `entries` may be given as blocks too, which its own must bound from above.
        """
        for depth in range(len(self._transfers) + 1):
            if depth:
                # A product that is kept for reuse would hold several times its own memory.
                finer, matrix = matrix, matrix.ptap(self._interpolations[depth - 1])
                if depth > 1:
                    finer.destroy()
                # Lumping keeps a block for each row, and errs on the stiff side.
                P = self._transfers[depth - 1]
                blocks = None if blocks is None else P.transposed(blocks, abs(P.entries))
            if depth == len(self._levels):
                self._levels.append(_Level(matrix))
            self._levels[depth].update(matrix, blocks, None if depth else entries)
        self._inverse = _dense_inverse(matrix, blocks) if entries is None or depth else None
        if depth:
            matrix.destroy()

    def follow(self, matrix: PETSc.Mat) -> None:
        """Like `update`, but the coarse levels stay while the matrix is near the one they had."""
        if self._transfers and self._levels:
            (level := self._levels[0]).update(matrix, None, None)
            changes = abs(np.log(level.inverses / self._projected))
            if largest(matrix.comm.tompi4py(), changes) < _STALE:
                return
        self.update(matrix)
        self._projected = self._levels[0].inverses

    def __call__(self, loads: NDArray, depth: int = 0) -> NDArray:
        """An approximate solution for each column."""
        level, count, width = self._levels[depth], *loads.shape
        rows, last = level.rows, depth == len(self._transfers)
        if last and self._inverse is not None:
            whole = (
                loads if (comm := rows.ghosts.comm).size == 1 else np.vstack(comm.allgather(loads))
            )
            return (self._inverse @ whole.reshape(self._inverse.shape[1], -1)).reshape(loads.shape)
        run = row_kernels(width, level.entries.ndim == 3, level.inverses.ndim == 3)
        matrix = count, rows.starts, level.middles, rows.columns, level.entries
        x = np.empty((rows.ghosts.local, width))
        run.sweep_forward(*matrix, level.inverses, loads, x)
        rows.ghosts.refresh(x)
        if not last:
            P = self._transfers[depth]
            coarse = np.zeros((P.ghosts.local, width))
            run.restrict_residual(*matrix, P.starts, P.columns, P.entries, x, coarse)
            P.add_product(self(P.ghosts.collect(coarse), depth + 1), x)
            rows.ghosts.refresh(x)
        run.sweep_backward(*matrix, level.inverses, loads, x)
        return x[:count]

    @property
    def finest(self) -> Rows:
        return self._levels[0].rows


class _Level:
    """A square matrix, and the inverse of each row's diagonal."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.rows = rows = Rows(matrix)
        own = np.arange(rows.count, dtype=np.int32).repeat(np.diff(rows.starts))
        self.middles = np.flatnonzero(rows.columns == own).astype(np.int32)
        if len(self.middles) != rows.count:
            raise ValueError("Each row needs an entry on the diagonal.")

    def update(self, matrix: PETSc.Mat, blocks: NDArray | None, entries: NDArray | None) -> None:
        self.inverses = self.entries = np.empty(0)  # Their memory is free for the new ones.
        self.rows.update(matrix)
        self.entries = self.rows.entries if entries is None else self.rows.ordered(entries)
        diagonal = self.entries[self.middles]
        if blocks is None:
            self.inverses = 1 / diagonal
        elif entries is None:
            np.einsum("naa->na", whole := blocks.copy())[:] += diagonal[:, None]
            self.inverses = tensors.invert(whole)
        else:
            self.inverses = tensors.invert(diagonal + blocks)


def _dense_inverse(matrix: PETSc.Mat, blocks: NDArray | None) -> NDArray | None:
    """This rank's rows of it, unless it is too large."""
    comm, width = matrix.comm.tompi4py(), 1 if blocks is None else blocks.shape[1]
    (first, end), size = matrix.getOwnershipRange(), matrix.getSize()[1]
    if size * width > _MOST_DENSE:
        return None
    rows = from_petsc(matrix).toarray()
    whole = np.kron(np.vstack(comm.allgather(rows)), np.eye(width))
    if blocks is not None:
        index, table = np.arange(size), whole.reshape(size, width, size, width)
        table[index, :, index] += np.concatenate(comm.allgather(blocks))
    return np.linalg.inv(whole)[first * width : end * width]
