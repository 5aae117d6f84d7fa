"""Block conjugate gradients for the Hessian's systems.

PETSc has no block CG without HPDDM, and none of its tests stops on the energy of the error.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.parallel import total

Map = Callable[[NDArray], NDArray]
_MOST_ITERATIONS = 400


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

    It stops when each error's energy is within `relative` times the solution's, plus `absolute`.
    Where the preconditioner is a `minorant` of the matrix, the residual bounds that energy, and
    for one load Gauss–Radau quadrature sharpens the bound (Meurant and Tichý). Otherwise the
    residual can look small while the iteration stalls, and the gains of the last third of the
    iterations stand for those still to come (Hestenes and Stiefel).
    """

    def each(function: Map, rows: NDArray) -> NDArray:
        return np.array([function(row) for row in rows]).reshape(rows.shape)

    def dots(a: NDArray, b: NDArray) -> NDArray:
        return np.einsum("sp,sp->s", a, b)

    solutions, residuals = np.zeros_like(loads), loads.copy()
    if guess is not None:
        solutions += guess
        residuals -= each(apply, guess)
    energies = [total(comm, dots(solutions, loads + residuals))]
    directions = each(precondition, residuals)
    errors = total(comm, dots(residuals, directions))
    for iteration in range(1, _MOST_ITERATIONS + 1):
        images = each(apply, directions)
        gram, overlaps = total(comm, [directions @ images.T, residuals @ directions.T])
        inverse = _pseudo_inverse(gram)
        steps = overlaps @ inverse
        solutions += steps @ directions
        residuals -= steps @ images
        energies.append(energies[-1] + dots(steps, overlaps))
        smoothed = each(precondition, residuals)
        sums = total(comm, np.column_stack([smoothed @ images.T, dots(residuals, smoothed)]))
        if not minorant:
            recent = energies[-1] - energies[max(iteration - 2 - iteration // 3, 0)]
            slowing = recent <= 0.3 * (energies[-1] - energies[0])
            errors = np.minimum(np.where(slowing, recent, np.inf), 1e3 * sums[:, -1])
        elif len(loads) == 1 and (left := errors - (energies[-1] - energies[-2])) > 0:
            errors = left * sums[:, -1] / (left + sums[:, -1])
        else:
            errors = sums[:, -1]
        if (errors <= relative * energies[-1] + absolute).all():
            break
        directions = smoothed - (sums[:, :-1] @ inverse) @ directions
    return solutions, iteration


def _pseudo_inverse(gram: NDArray) -> NDArray:
    """Directions that have run out, or that repeat others, are dropped."""
    diagonal = gram.diagonal()
    scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    scales = np.outer(scales, scales)
    if len(gram) == 1:
        return scales
    return scales * np.linalg.pinv((gram + gram.T) / 2 * scales, 1e-11, hermitian=True)
