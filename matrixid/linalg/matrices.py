"""Sparse matrices that multiply NumPy arrays."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse


def to_petsc(comm: MPI.Comm, rows: sparse.csr_array, owned_columns: int) -> PETSc.Mat:
    """A distributed matrix from each rank's rows, with global column indices. Collective."""
    rows.sum_duplicates()
    sizes = (rows.shape[0], PETSc.DECIDE), (owned_columns, rows.shape[1])
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    matrix.assemble()
    return matrix


class Operator:
    """A distributed sparse matrix. Products take and give flat local arrays; all is collective."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix = matrix
        self._right, self._left = matrix.createVecs()

    def __matmul__(self, values: NDArray) -> NDArray:
        self._right.array[:] = values.ravel()
        self.matrix.mult(self._right, self._left)
        return self._left.array.copy()

    def transposed(self, values: NDArray) -> NDArray:
        self._left.array[:] = values.ravel()
        self.matrix.multTranspose(self._left, self._right)
        return self._right.array.copy()


def rows_of(columns: NDArray, values: NDArray, width: int) -> sparse.csr_array:
    """A sparse matrix from the same number of entries in each row. Zeros are dropped."""
    kept = values != 0
    starts = np.append(0, kept.sum(axis=1).cumsum()).astype(PETSc.IntType)
    arrays = values[kept], columns[kept].astype(PETSc.IntType), starts
    return sparse.csr_array(arrays, (len(columns), width))


def multiplier(blocks: NDArray) -> Callable[[NDArray], NDArray]:
    """`tensors.times` for blocks that are applied again and again, at twice its speed."""
    places, size = np.arange(len(blocks) + 1, dtype=np.int32), len(blocks) * blocks.shape[1]
    diagonal = sparse.bsr_array((blocks, places[:-1], places), (size, size))
    return lambda rows: (diagonal @ rows.ravel()).reshape(rows.shape)
