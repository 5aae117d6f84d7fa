"""Block conjugate gradients for the Hessian's systems.

PETSc has no block CG without HPDDM, and none of its tests stops on the energy of the error.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from matrixid.parallel import total

Map = Callable[[NDArray], NDArray]
_MOST_ITERATIONS = 400
#: Entries of early directions that a rank keeps, where eigenvalues span many decades. Rounding
#: would otherwise make the iteration find the large ones again and again.
_MEMORY = 1_500_000


def conjugate_gradients(
    comm: MPI.Comm,
    apply: Map,
    precondition: Map,
    loads: NDArray,
    relative: float,
    absolute: float = 0.0,
    guess: NDArray | None = None,
    minorant: bool = False,
) -> tuple[NDArray, int]:
    """Solve for each row of `loads` in one shared Krylov space; also count the iterations.

    `apply` and `precondition` map a stack of rows to a new one.
    It stops when each error's energy is within `relative` times the solution's, plus `absolute`.
    Where the preconditioner is a `minorant` of the matrix, the residual bounds that energy, and
    for one load Gauss–Radau quadrature sharpens the bound. Otherwise the residual can look small
    while the iteration stalls, and the latest gains stand for those still to come.
    """

    solutions, residuals = np.zeros(loads.shape), loads.copy()
    if guess is not None:
        solutions += guess
        residuals -= apply(guess)
    directions = precondition(residuals)
    energy, errors = total(
        comm, [np.vecdot(solutions, loads + residuals), np.vecdot(residuals, directions)]
    )
    energies = [energy]
    room = len(loads) * int(_MEMORY * comm.size // total(comm, loads.shape[1])) if minorant else 0
    kept, kept_images = np.empty((2, min(room, _MOST_ITERATIONS * len(loads)), loads.shape[1]))
    count = 0
    for iteration in range(1, _MOST_ITERATIONS + 1):
        images = apply(directions)
        gram, overlaps = total(comm, [directions @ images.T, residuals @ directions.T])
        whitening = _whitening(gram)
        if not len(whitening):
            break
        steps = overlaps @ whitening.T
        _add(solutions, steps @ whitening, directions)
        _add(residuals, -steps @ whitening, images)
        gains = np.vecdot(steps, steps)
        energies.append(energies[-1] + gains)

        smoothed = precondition(residuals)
        parts = (
            smoothed @ kept_images[:count].T,
            smoothed @ images.T,
            np.vecdot(residuals, smoothed),
        )
        sums = total(comm, np.column_stack(parts))
        old, new, sizes = sums[:, :count], sums[:, count:-1], sums[:, -1]
        if minorant and len(loads) == 1:
            left = errors - gains
            errors = left * sizes / (left + sizes) if left > 0 else sizes
        else:
            recent = (
                energies[-1] - energies[max(iteration - 2 - iteration // (8 if minorant else 3), 0)]
            )
            slowing = recent <= 0.3 * (energies[-1] - energies[0])
            errors = np.minimum(np.where(slowing, recent, np.inf), sizes * (1 if minorant else 1e3))
        if (errors <= relative * energies[-1] + absolute).all():
            break
        _add(smoothed, -new @ whitening.T @ whitening, directions)
        _add(smoothed, -old, kept[:count])
        if (end := count + len(whitening)) <= len(kept):
            np.dot(whitening, directions, out=kept[count:end])
            np.dot(whitening, images, out=kept_images[count:end])
            count = end
        directions = smoothed
        del images  # Their memory is free for the next product.
    return solutions, iteration


def by_rows(function: Map, shape: tuple[int, ...]) -> Map:
    """A map of stacked rows, from one that takes and gives a single array of this shape."""

    def mapped(rows: NDArray) -> NDArray:
        if len(rows) == 1:
            return function(rows.reshape(shape)).reshape(rows.shape)
        return np.array([function(row.reshape(shape)) for row in rows]).reshape(rows.shape)

    return mapped


def _add(sums: NDArray, factors: NDArray, rows: NDArray) -> None:
    """sums += factors @ rows, without a temporary."""
    if not rows.size:
        return
    if factors.size == 1:
        found = blas.daxpy(rows[0], sums[0], a=factors.item())
    else:
        found = blas.dgemm(1.0, rows.T, factors.T, 1.0, sums.T, overwrite_c=True).T
    if not np.may_share_memory(found, sums):
        sums[:] = found


def _whitening(gram: NDArray) -> NDArray:
    """Combinations of the directions that are orthonormal in the matrix. Spent ones are dropped."""
    diagonal = gram.diagonal()
    if len(gram) == 1:
        return gram[diagonal > 0] ** -0.5
    scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    values, vectors = np.linalg.eigh((gram + gram.T) / 2 * np.outer(scales, scales))
    fresh = values > 1e-11
    return (vectors[:, fresh] / np.sqrt(values[fresh])).T * scales
