"""Block conjugate gradients, and the preconditioner that recycles their products."""

from mpi4py import MPI

import numpy as np
import pytest

from matrixid.linalg.krylov import conjugate_gradients
from matrixid.linalg.nystrom import Nystrom

RANDOM = np.random.default_rng(0)
ROOT = RANDOM.normal(size=(40, 300)) * np.geomspace(1e-3, 1e2, 40)[:, None]
H = ROOT.T @ ROOT


def solve(known, scales, loads):
    """Check the solutions of (S H S + I) x = loads, and count the iterations."""

    def apply(rows):
        for direction in rows * scales:
            known.note(direction, H @ direction)
        return rows * scales @ H * scales + rows

    precondition = known.shifted_inverse(scales, 1.0)
    found, iterations = conjugate_gradients(
        MPI.COMM_SELF, apply, precondition, loads, 1e-10, minorant=True
    )
    exact = np.linalg.solve(H * np.outer(scales, scales) + np.eye(len(H)), loads.T).T
    assert found == pytest.approx(exact, abs=1e-3)
    return iterations


@pytest.mark.parametrize("count", [1, 3])
def test_earlier_products_serve_other_loads_under_another_prior(count):
    scales, loads = RANDOM.uniform(0.3, 3, (2, 300)), RANDOM.normal(size=(2, count, 300))
    solve(known := Nystrom(300), scales[0], loads[0])
    assert solve(known, scales[1], loads[1]) <= solve(Nystrom(300), scales[1], loads[1]) / 3


def test_what_is_known_never_exceeds_the_matrix():
    known, directions = Nystrom(300), RANDOM.normal(size=(10, 300))
    for some in (directions[:6], directions[3:], directions):  # Repeats add nothing.
        for direction in some:
            known.note(direction, H @ direction)
        inverse = known.shifted_inverse(np.ones(300), 2.0)(np.eye(300))
    approximation = np.linalg.inv(inverse) - 2 * np.eye(300)
    assert np.linalg.eigvalsh(H - approximation).min() > -1e-8 * H.max()
    assert directions @ approximation == pytest.approx(directions @ H, rel=1e-4, abs=1e-6 * H.max())


def test_the_inverse_stays_definite_under_a_tiny_shift():
    known = Nystrom(300)
    for direction in RANDOM.normal(size=(60, 300)):
        known.note(direction, H @ direction)
    assert np.linalg.eigvalsh(known.shifted_inverse(np.ones(300), 1e-20)(np.eye(300))).min() > 0
