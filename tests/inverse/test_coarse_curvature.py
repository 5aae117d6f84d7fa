"""On a fine mesh a lattice serves the Hessian's states. It changes the cost, and not the answer."""

from dataclasses import replace

import numpy as np
import pytest
from ranks import run_on_ranks
from synthetic import box, driven, error, fibres, measured, objective_of

from matrixid import Boundary, Data, Experiment, Penalty, Solver
from matrixid.inverse.formulation import formulate
from matrixid.inverse.identify import identify, prepare
from matrixid.inverse.misfits import coarse, relaxed

#: A floating body, and one that loses heat, beside those with a given boundary value.
OTHERS = [
    Experiment(source=lambda x: 20 * (x[1] - 0.5)),
    Experiment(source=10.0, boundary=[Boundary(transfer=5.0)]),
]


def noisy(dim, side, weight=100.0):
    problem = measured(box(dim, side), driven(dim) + OTHERS, fibres(dim), "5%")
    penalty, solver = Penalty(kind="smooth", weight=weight), Solver(tolerance=1e-8)
    return replace(problem, data=Data(noise="5%"), penalty=penalty, solver=solver)


def shortfalls(dim, side):
    """The share of the curvature along a smooth change that each finer lattice misses."""
    objective, found = objective_of(noisy(dim, side)), []
    change = np.cos(3 * objective.model.grid.centres[:, :1]) * np.ones(objective.x.shape)
    while objective.misfit.coarse:
        missed = objective.misfit.shortfall(objective.to_edges(change))
        found.append(missed / objective.unknowns.dot(change, objective.misfit_curvature(change)))
        objective.misfit.refine()
    return np.abs(found)


def assert_converges(dim, side):
    found = shortfalls(dim, side)
    assert len(found) >= 2
    assert found[-1] < min(0.7 * found[0], 0.15), found


def lower_the_limits(monkeypatch):
    monkeypatch.setattr(relaxed, "_INTERVALS", 1.5)
    monkeypatch.setattr(coarse, "_MOST_SHARE", 1.0)


@pytest.fixture
def small_meshes_too(monkeypatch):
    lower_the_limits(monkeypatch)


@pytest.mark.usefixtures("small_meshes_too")
@pytest.mark.parametrize(("dim", "side"), [(2, 30), (3, 10)])
def test_finer_lattices_approach_the_hessian(dim, side):
    assert_converges(dim, side)


def test_they_do_so_on_three_ranks():
    run_on_ranks(__file__, ranks=3)


@pytest.mark.usefixtures("small_meshes_too")
@pytest.mark.parametrize(("weight", "stays_coarse"), [(1e4, True), (0.3, False)])
def test_the_minimum_is_the_same_and_detail_gets_the_exact_hessian(
    weight, stays_coarse, monkeypatch
):
    problem = noisy(2, 30, weight)
    simulation = prepare(problem)
    driver = formulate(simulation, simulation.observations.usable)
    assert driver.objective.misfit.coarse
    driver.run()
    assert driver.converged
    assert driver.objective.misfit.coarse == stays_coarse
    monkeypatch.setattr(coarse, "_MOST_SHARE", 0.0)
    assert error(identify(problem, uncertainty=False).Q, driver.objective.Q) < 1e-3


if __name__ == "__main__":
    monkeypatch = globals()["monkeypatch"]
    lower_the_limits(monkeypatch)
    assert_converges(2, 30)
