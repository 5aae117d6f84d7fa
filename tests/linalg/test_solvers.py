"""Linear solves give the same states however they are shared or reused."""

import sys

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from ranks import run_on_ranks
from synthetic import UNIFORM, box, driven

from matrixid import Boundary, Experiment, Problem, SolveError, Solver
from matrixid.forward.state import StateEquation
from matrixid.linalg import options, tensors
from matrixid.linalg.ksp import LinearSolver

BEST = "cholmod" if PETSc.Sys.hasExternalPackage("cholmod") else None


def set_uniform(model, matrix):
    row = tensors.to_coordinates(np.array(matrix), model.frame)
    model.set(np.tile(row, (model.grid.cells.owned, 1)))


def test_multiples_of_a_uniform_Q_share_a_factorisation_unless_heat_is_exchanged():
    cooled = Experiment(source=1.0, boundary=[Boundary(transfer=2.0)])
    problem = Problem(box(2, 6), [*driven(2), cooled])
    model, Q, versions = StateEquation(problem), np.array(UNIFORM[2]), []
    for matrix in (Q, Q, 1e-9 * Q, 3 * Q, 3 * Q + 1e-9 * np.eye(2)):
        fresh = StateEquation(problem)
        for each in (model, fresh):
            set_uniform(each, matrix)
        sizes = abs(fresh.states()).max(axis=0)
        assert model.states() / sizes == pytest.approx(fresh.states() / sizes, abs=1e-10)
        versions.append([model.solver(each).matrix.stateGet() for each in model.families])
    held, exchanging = np.diff(versions, axis=0).T[[0, -1]] > 0
    assert held.tolist() == [False, False, False, True]
    assert exchanging.tolist() == [False, True, True, True]


@pytest.mark.parametrize("ranks", [2, 3])
def test_copies_solve_for_any_number_of_columns_with_each_package(ranks):
    assert run_on_ranks(__file__, ranks=ranks).split() == [BEST or "petsc", "petsc", "mumps"]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("vertices", [100, 50_000])
@pytest.mark.parametrize("given", [{}, {"pc_type": "lu"}, {"pc_factor_mat_ordering_type": "rcm"}])
def test_each_factorisation_solves_and_refuses_a_singular_matrix(dim, vertices, given, capfd):
    matrix = PETSc.Mat().createAIJ((2, 2), csr=([0, 2, 4], [0, 1, 0, 1], [4.0, 2.0, 2.0, 2.0]))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    solver = LinearSolver(
        matrix, options.state_options(vertices, dim, 1, {"pc_type": "cholesky"} | given)
    )
    assert solver.solve(np.eye(2)) == pytest.approx(np.array([[0.5, -0.5], [-0.5, 1]]))
    assert (solver.preconditioner.getFactorSolverType() == BEST) == bool(BEST and not given)
    matrix[1, 1] = 1
    matrix.assemble()
    with pytest.raises(SolveError, match="linear solve failed"):
        solver.solve(np.eye(2))
    assert capfd.readouterr().out == ""


def solve_with_copies(**given):
    model = StateEquation(Problem(box(2, 9), driven(2)[:1], solver=Solver(petsc=given)))
    set_uniform(model, UNIFORM[2])
    stiffness, free = model.solver(model.families[0]), ~model.fixed
    for width in (1, 2, 41, 43):  # The ranks share out only the wider ones.
        states = np.random.default_rng(width).normal(size=(len(free), width)) * free
        assert stiffness.solve(model.apply(states)) == pytest.approx(states, abs=1e-10)
    factors = stiffness.solver.preconditioner
    assert factors.comm.size == 1
    if MPI.COMM_WORLD.rank == 0:
        sys.stdout.write(factors.getFactorSolverType() + "\n")


if __name__ == "__main__":
    monkeypatch = globals()["monkeypatch"]
    solve_with_copies()
    solve_with_copies(pc_factor_mat_ordering_type="nd")
    monkeypatch.setitem(options._NATIVE_LIMIT, 2, 0)
    solve_with_copies(pc_factor_mat_ordering_type="nd")
