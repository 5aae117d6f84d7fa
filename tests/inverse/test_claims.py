"""A result claims no more than was computed."""

import gc
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from support import run_python
from synthetic import box, driven, measured, warned

import matrixid
from benchmarks.measurements.identification import peak_memory
from matrixid import (
    Boundary,
    Coefficient,
    Data,
    Experiment,
    Penalty,
    Problem,
    Readings,
    Solver,
    Well,
)
from matrixid.files.interrupts import Interrupted
from matrixid.forward.state import StateEquation
from matrixid.inverse.identify import identify
from matrixid.meshing import disc
from matrixid.meshing.survey import survey_of

ONE, SCALAR = Coefficient(per="domain"), Coefficient(kind="isotropic", per="domain")


def read_at(points, experiments):
    return [replace(each, readings=Readings(points, np.zeros(len(points)))) for each in experiments]


def test_a_variance_from_few_residuals_takes_students_quantile():
    experiments = read_at([[0.25, 0.25], [0.5, 0.5], [0.75, 0.5]], driven(2)[-2:-1])
    settings = {"coefficient": SCALAR, "data": Data(noise=5e-5), "penalty": Penalty(weight=0)}
    (zone,) = matrixid.identify(measured(box(2, 8), experiments, 2.0, 5e-3, **settings)).zones
    reach = np.log(zone.intervals["mean"][1] / zone.mean)
    assert reach == pytest.approx(stats.t.ppf(0.975, 2) * zone.errors["noise"])


def test_without_a_penalty_nothing_is_called_determined():
    experiments = read_at([[0.1, 0.1], [0.2, 0.1], [0.1, 0.2]], driven(2))
    settings = {"coefficient": Coefficient(kind="isotropic"), "penalty": Penalty(weight=0)}
    assert (
        matrixid.identify(measured(box(2, 5), experiments, 2.0, 1e-3, **settings)).determined
        is None
    )


def test_the_papers_step_does_not_stop_on_its_short_first_steps():
    settings = {
        "coefficient": replace(SCALAR, prior=1e-3),
        "penalty": Penalty(scale="linear", weight=0),
    }
    experiment = Experiment(source=3e-3, boundary=[Boundary(value=0)])
    solver = Solver(method="relaxed-gradient", tolerance=1e-5)
    result = matrixid.identify(measured(box(2, 6), [experiment], 3e-4, solver=solver, **settings))
    assert result.converged
    assert result.zones[0].mean == pytest.approx(3e-4, rel=0.2)


@pytest.mark.parametrize(("second", "firm"), [(3.0, True), (5.0, False)])
def test_an_angle_needs_one_largest_principal_value(second, firm):
    problem = measured(
        box(3, 4), driven(3), np.diag([5, second, 1]), 1e-2, coefficient=ONE, data=Data(noise=1e-2)
    )
    (zone,) = matrixid.identify(problem).zones
    assert zone.anisotropic
    assert (np.ptp(zone.intervals["angle"]) < 20) == firm


def test_a_free_scale_leaves_only_the_ratio_and_the_angle_an_interval():
    points = np.random.default_rng(0).uniform(0.2, 0.8, (9, 2))
    problem = measured(
        box(2, 8), read_at(points, driven(2)[:-2]), [[20, 5], [5, 10]], 5e-4, coefficient=ONE
    )
    (zone,) = matrixid.identify(problem).zones
    assert set(zone.intervals) == {"ratio", "angle"}
    assert zone.intervals["angle"] == pytest.approx([22.5] * 2, abs=3)


def test_anisotropy_that_hangs_on_a_guessed_boundary_is_doubted():
    turns = np.radians([5, 20, 70, 100, 160, 200, 265, 280])
    radii = np.array([15, 20, 90, 110, 18, 12, 70, 100])
    points = radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    u = special.exp1(radii**2 * 2e-4 / (4 * 5e-3 * 5e3)) * 0.01 / (4 * np.pi * 5e-3)
    readings = Readings(points, u + np.random.default_rng(0).normal(0, 0.003, len(u)))
    survey = survey_of(2, [Well((0, 0), 0.01)], [readings], [], [], {})
    mesh = disc([0, 0], 300, box(2, 1).comm, survey=survey).mesh
    experiment = Experiment(
        wells=[Well((0, 0), 0.01)], readings=readings, boundary=[Boundary(value=0)]
    )
    result = matrixid.identify(Problem(mesh, [experiment], coefficient=ONE))
    assert result.zones[0].anisotropic and warned(result, "hangs on the boundary")


def test_multigrid_keeps_its_options_when_q_changes():
    options = {"ksp_type": "cg", "pc_type": "gamg", "mg_levels_ksp_type": "richardson"}
    model = StateEquation(Problem(box(2, 16), driven(2)[-1:], solver=Solver(petsc=options)))
    for first in (1, 5):
        model.set(model.uniform(1.0) * [first, 1, 1])
        model.states()
        smoother = model.solver(model.families[0]).solver.preconditioner.getMGSmoother(1)
        assert (smoother.getType(), smoother.getPC().getType()) == ("richardson", "sor")


def test_validation_can_be_stopped_after_any_step():
    pauses = []

    def pause():
        pauses.append(None)
        if len(pauses) == 2:
            raise Interrupted

    with pytest.raises(Interrupted):
        identify(measured(box(2, 4), driven(2), 2.0, 1e-3), validate=True, pause=pause)


def test_repeated_runs_on_two_ranks_free_their_petsc_objects():
    done = run_python("-m", "mpi4py", __file__, ranks=2)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    settings = {"penalty": Penalty(weight=1.0), "solver": Solver(max_iterations=1)}
    problem, sizes = measured(box(2, 64), driven(2)[-1:], 2.0, **settings), []
    gc.freeze()
    for _ in range(10):
        matrixid.identify(problem, uncertainty=False)
        gc.collect()
        sizes.append(peak_memory())
    assert min(sizes[-2:]) - max(sizes[1:3]) < 4e6, sizes
