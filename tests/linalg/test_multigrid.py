"""Multigrid solves like a factorisation, in iterations that stay level, on any number of ranks."""

import numpy as np
import pytest
from ranks import run_on_ranks
from synthetic import box, driven, fibres

from matrixid import Problem, Solver
from matrixid.fem.fields import as_tensors
from matrixid.forward.state import StateEquation
from matrixid.linalg import options, tensors
from matrixid.parallel import largest

#: These options ask for the solver that large meshes get.
ITERATIVE = Solver(petsc={"pc_type": "python"})


def solved(dim, side, contrasts=(1.0,)):
    """Check a solve for each contrast between the body's halves. Give the most iterations."""
    model = StateEquation(Problem(box(dim, side), driven(dim)[:1], solver=ITERATIVE))
    q = tensors.to_coordinates(as_tensors(model.grid, fibres(dim), "Q"), model.frame)
    stiffness, iterations = model.solver(model.families[0]), []
    sizes = np.array([1.0, 1e-9, 0.0])  # Each column is solved to its own size.
    states = np.random.default_rng(0).normal(size=(len(model.fixed), 3)) * ~model.fixed * sizes
    for contrast in contrasts:
        model.set(q * np.where(model.grid.centres[:, :1] < 0.5, contrast, 1))
        errors = stiffness.solve(model.apply(states)) - states
        assert largest(model.comm, abs(errors) - 1e-5 * sizes) <= 0
        iterations.append(stiffness.solver.iterations)
    return max(iterations)


@pytest.mark.parametrize(("dim", "coarse", "fine"), [(2, 20, 100), (3, 7, 18)])
def test_the_iterations_stay_level_on_a_finer_mesh(dim, coarse, fine):
    assert solved(dim, fine) <= 2 * solved(dim, coarse) <= 60


@pytest.mark.parametrize("dim", [2, 3])
def test_the_levels_follow_small_and_large_changes_of_Q(dim):
    assert solved(dim, 40 if dim == 2 else 10, (1.0, 1.1, 1e3, 1e-3)) <= 45


def on_trial(monkeypatch):
    """A model, and a stiffness that takes itself for large."""
    monkeypatch.setitem(options._ITERATIVE_LIMIT, 2, 100)
    model = StateEquation(Problem(box(2, 20), driven(2)[:1]))
    model.set(model.uniform(1.0))
    return model, model.solver(model.families[0])


def assert_solves(model, stiffness, columns):
    states = np.random.default_rng(0).normal(size=(len(model.fixed), columns)) * ~model.fixed
    assert stiffness.solve(model.apply(states)) == pytest.approx(states, abs=1e-6)


def assert_factorises_only_for_many_solves(monkeypatch):
    model, stiffness = on_trial(monkeypatch)
    for power in np.linspace(1, 2, 8):
        model.set(model.uniform(1.0) * np.exp(power * model.grid.centres[:, :1]))
        assert_solves(model, stiffness, 16)
    assert not stiffness.solver.direct
    for _ in range(8):
        assert_solves(model, stiffness, 16)
    assert stiffness.solver.direct


def test_a_large_matrix_is_factorised_only_for_many_solves(monkeypatch):
    assert_factorises_only_for_many_solves(monkeypatch)


def test_it_is_also_factorised_where_multigrid_fails(monkeypatch):
    monkeypatch.setitem(options._COLUMNS, "ksp_max_it", 2)
    model, stiffness = on_trial(monkeypatch)
    assert_solves(model, stiffness, 1)
    assert stiffness.solver.direct


def test_three_ranks_and_a_mesh_smaller_than_them():
    run_on_ranks(__file__, ranks=3)


if __name__ == "__main__":
    assert solved(2, 40, (1.0, 1.1, 1e3)) <= 45
    assert solved(3, 10) <= 45
    assert solved(2, 2) <= 3
    assert_factorises_only_for_many_solves(globals()["monkeypatch"])
