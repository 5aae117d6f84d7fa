"""Algebraic multigrid for many columns at once, which PETSc's cycles take one by one.

GAMG finds the levels, and PETSc forms their Galerkin matrices. The cycle here then reads each
matrix once for all columns. A block for each row may couple the columns.
"""

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from matrixid.linalg import tensors
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.matrices import Rows, from_petsc, row_kernels
from matrixid.parallel import largest, offset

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
        self._transfers = []
        for level in levels:
            self._transfers.append(Rows.of(interpolation := pc.getMGInterpolation(level)))
            interpolation.destroy()
        for each in (pc, coarsener):
            each.destroy()
        # On several ranks, references that Python has dropped would keep all of GAMG's matrices.
        PETSc.garbage_cleanup(graph.comm)
        self._levels = [_Level(graph)]
        self._projected: NDArray | None = None

    def update(self, matrix: PETSc.Mat, entries: NDArray | None = None) -> None:
        """Take the matrix's values. `couple` must follow.

        Its `entries` may be given as blocks too, which its own must bound from above.
        """
        self._levels[0].update(matrix, entries)
        self._project(matrix)

    def couple(self, blocks: NDArray | None) -> None:
        """Add these blocks on the diagonal, in place of any earlier ones. They are used up."""
        for level, P in zip(self._levels, self._transfers, strict=False):
            # Lumping keeps a block for each row, and errs on the stiff side.
            coarse = None if blocks is None else P.transposed(blocks, abs(P.entries))
            level.invert(blocks)
            blocks = coarse
        last, rows = self._levels[-1], self._coarsest
        scalar = last.entries.ndim == 1
        self._inverse = _dense_inverse(last.rows.ghosts.comm, rows, blocks) if scalar else None
        last.invert(blocks)

    def follow(self, matrix: PETSc.Mat) -> None:
        """Take the values, but keep the coarse levels while they are near the ones they had."""
        (level := self._levels[0]).update(matrix)
        level.invert(None)
        if self._transfers and self._projected is not None:
            changes = abs(np.log(level.inverses / self._projected))
            if largest(level.rows.ghosts.comm, changes) < _STALE:
                return
        self._project(matrix)
        self.couple(None)
        self._projected = level.inverses

    def _project(self, matrix: PETSc.Mat) -> None:
        for depth, P in enumerate(self._transfers, start=1):
            # A product that is kept for reuse would hold several times its own memory.
            finer, matrix = matrix, matrix.ptap(interpolation := P.to_petsc())
            interpolation.destroy()
            if depth > 1:
                finer.destroy()
            if depth == len(self._levels):
                self._levels.append(_Level(matrix))
            self._levels[depth].update(matrix)
        self._coarsest = from_petsc(matrix)
        if self._transfers:
            matrix.destroy()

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

    def release(self) -> None:
        """Free the blocks' memory until the next `couple`."""
        for level in self._levels:
            vars(level).pop("inverses", None)

    @property
    def finest(self) -> Rows:
        return self._levels[0].rows


class _Level:
    """A square matrix, and the inverse of each row's diagonal."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.rows = rows = Rows.of(matrix)
        own = np.arange(rows.count, dtype=np.int32).repeat(np.diff(rows.starts))
        self.middles = np.flatnonzero(rows.columns == own).astype(np.int32)
        if len(self.middles) != rows.count:
            raise ValueError("Each row needs an entry on the diagonal.")

    def update(self, matrix: PETSc.Mat, entries: NDArray | None = None) -> None:
        self.entries = self.rows.entries = np.empty(0)  # Their memory is free for the new ones.
        given = matrix.getValuesCSR()[2] if entries is None else entries
        self.entries = self.rows.entries = self.rows.ordered(given)

    def invert(self, blocks: NDArray | None) -> None:
        diagonal = self.entries[self.middles]
        if blocks is None:
            self.inverses = 1 / diagonal
            return
        if diagonal.ndim == 1:
            np.einsum("naa->na", blocks)[:] += diagonal[:, None]
        else:
            blocks += diagonal
        self.inverses = tensors.invert(blocks)


def _dense_inverse(
    comm: MPI.Comm, rows: sparse.csr_array, blocks: NDArray | None
) -> NDArray | None:
    """This rank's rows of it, unless it is too large."""
    (count, size), width = rows.shape, 1 if blocks is None else blocks.shape[1]
    if size * width > _MOST_DENSE:
        return None
    whole = np.kron(np.vstack(comm.allgather(rows.toarray())), np.eye(width))
    if blocks is not None:
        index, table = np.arange(size), whole.reshape(size, width, size, width)
        table[index, :, index] += np.concatenate(comm.allgather(blocks))
    first = offset(comm, count)
    return np.linalg.inv(whole)[first * width : (first + count) * width]
