"""Sparse matrices that multiply NumPy arrays."""

from math import prod
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse

from matrixid.linalg.ghosts import Ghosts
from matrixid.linalg.kernels import kernels
from matrixid.parallel import offset


def to_petsc(comm: MPI.Comm, rows: sparse.csr_array, owned_columns: int) -> PETSc.Mat:
    """A distributed matrix from each rank's rows, with global column indices. Collective."""
    rows.sum_duplicates()
    sizes = (rows.shape[0], PETSc.DECIDE), (owned_columns, rows.shape[1])
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    matrix.assemble()
    return matrix


def from_petsc(matrix: PETSc.Mat) -> sparse.csr_array:
    """This rank's rows, with global column indices."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    return sparse.csr_array(matrix.getValuesCSR()[::-1], shape)


def declare_definite(matrix: PETSc.Mat) -> None:
    """Tell PETSc that it is symmetric and positive definite, and stays symmetric."""
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)


def rows_of(columns: NDArray, values: NDArray, width: int) -> sparse.csr_array:
    """A sparse matrix from the same number of entries in each row. Zeros are dropped."""
    kept = values != 0
    starts = np.append(0, kept.sum(axis=1).cumsum()).astype(PETSc.IntType)
    arrays = values[kept], columns[kept].astype(PETSc.IntType), starts
    return sparse.csr_array(arrays, (len(columns), width))


def membership(labels: NDArray, count: int) -> sparse.csr_array:
    """The matrix that sums the rows with each of so many labels."""
    entries = np.ones(len(labels)), (labels, np.arange(len(labels)))
    return sparse.csr_array(entries, (count, len(labels)))


def row_kernels(
    width: int, block_entries: bool = False, block_diagonal: bool = False
) -> SimpleNamespace:
    return kernels(
        "rows", K=width, BLOCK_ENTRIES=int(block_entries), BLOCK_DIAGONAL=int(block_diagonal)
    )


def product(matrix: sparse.csr_array, x: NDArray) -> NDArray:
    """matrix @ x for a few columns, at several times SciPy's speed."""
    out = np.zeros((matrix.shape[0], x.shape[1]))
    row_kernels(x.shape[1]).multiply(len(out), matrix.indptr, matrix.indices, matrix.data, x, out)
    return out


def transposed_product(matrix: sparse.csr_array, x: NDArray) -> NDArray:
    out, run = np.zeros((matrix.shape[1], x.shape[1])), row_kernels(x.shape[1])
    run.multiply_transposed(len(x), matrix.indptr, matrix.indices, matrix.data, x, out)
    return out


class Rows:
    """This rank's rows of a matrix, for products with many columns. All calls are collective.

    They are given with global column indices, of which this rank owns so many. `columns` are local
    indices in `ghosts`, and ascend in each row if the given ones do.
    """

    def __init__(self, comm: MPI.Comm, rows: sparse.csr_array, owned: int) -> None:
        self.count, self.starts = rows.shape[0], rows.indptr.astype(np.int32, copy=False)
        first = offset(comm, owned)
        remote = np.flatnonzero((rows.indices < first) | (rows.indices >= first + owned))
        indices, places = np.unique(rows.indices[remote], return_inverse=True)
        self.ghosts, columns = Ghosts(comm, owned, indices), rows.indices - first
        columns[remote], self._first, self._width = owned + places, first, rows.shape[1]
        self._remote = indices
        # Only rows with a ghost are out of order.
        mixed, lengths = np.zeros(self.count, dtype=bool), np.diff(self.starts)
        mixed[np.searchsorted(self.starts, remote, side="right") - 1] = True
        moved = np.flatnonzero((mixed & (lengths > 1)).repeat(lengths))
        order = np.lexsort((columns[moved], np.searchsorted(self.starts, moved, side="right")))
        self._moved, self._sources = moved, moved[order]
        self.columns = self.ordered(columns.astype(np.int32, copy=False))
        self.entries = self.ordered(rows.data.copy() if len(moved) else rows.data)

    @classmethod
    def of(cls, matrix: PETSc.Mat) -> "Rows":
        return cls(matrix.comm.tompi4py(), from_petsc(matrix), matrix.getLocalSize()[1])

    def to_petsc(self) -> PETSc.Mat:
        comm, owned = self.ghosts.comm, self.ghosts.owned
        indices = np.append(self._first + np.arange(owned), self._remote).astype(PETSc.IntType)
        arrays = self.entries.copy(), indices[self.columns], self.starts
        return to_petsc(comm, sparse.csr_array(arrays, (self.count, self._width)), owned)

    def ordered(self, entries: NDArray) -> NDArray:
        """From the given order to that of `columns`, in place."""
        entries[self._moved] = entries[self._sources]
        return entries

    def __matmul__(self, x: NDArray) -> NDArray:
        self.add_product(x, out := np.zeros((self.count, x.shape[1])))
        return out

    def add_product(self, x: NDArray, out: NDArray) -> None:
        arrays = self.starts, self.columns, self.entries, self.ghosts.spread(x), out
        row_kernels(x.shape[1]).multiply(self.count, *arrays)

    def transposed(self, x: NDArray, entries: NDArray | None = None) -> NDArray:
        """The transpose times x, with other `entries` if they are given."""
        sums = np.zeros((self.ghosts.local, *x.shape[1:]))
        arrays = self.starts, self.columns, self.entries if entries is None else entries, x, sums
        row_kernels(prod(x.shape[1:])).multiply_transposed(self.count, *arrays)
        return self.ghosts.collect(sums)
