"""The conditions that are applied are those that were meant, or the difference is said."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_submesh, locate_entities
from synthetic import box, cell_values, warned

import matrixid
from matrixid import (
    Boundary,
    Coefficient,
    Equation,
    Experiment,
    Group,
    InputError,
    Problem,
    Readings,
)

COLD = Boundary("x == 1", value=0.0)


def posed(*boundary, dim=2, points=None, source=0.0, **settings):
    points = np.random.default_rng(0).uniform(0.1, 0.9, (8, dim)) if points is None else points
    experiment = Experiment(source=source, readings=Readings(points, 1 - points[:, 0]))
    settings = {"coefficient": Coefficient(kind="isotropic", per="domain")} | settings
    return Problem(
        settings.pop("mesh", None) or box(dim, 5), [experiment], boundary=boundary, **settings
    )


def simulated(problem, Q=2.0):
    return matrixid.simulate(problem, Q).experiments[0].readings.values


@pytest.mark.parametrize(
    ("dim", "where", "area"),
    [
        (2, "x == 0 and 0.13 < y < 0.46", 0.33),
        (2, "x == 0 and 0.41 < y < 0.43", 0.02),
        (3, "x == 0 and hypot(y - 0.45, z - 0.52) < 0.17", np.pi * 0.17**2),
        (3, "x == 0 and 0.13 < y < 0.46 and z > 0.71", 0.33 * 0.29),
    ],
)
def test_a_patch_counts_in_full_wherever_the_facets_lie(dim, where, area):
    cooled = Boundary("x == 0", transfer=3.0)
    rest, heater, _ = matrixid.check(
        posed(cooled, Boundary(where, flux=10.0), COLD, dim=dim)
    ).conditions
    assert (heater.area, heater.inflow) == pytest.approx((area, 10 * area), rel=0.005)
    assert rest.area == pytest.approx(1 - heater.area, rel=1e-9)
    by_power = posed(Boundary(where, power=heater.inflow), COLD, dim=dim)
    assert matrixid.check(by_power).conditions[0].inflow == pytest.approx(heater.inflow, rel=1e-12)
    assert simulated(by_power) == pytest.approx(
        simulated(posed(Boundary(where, flux=10.0), COLD, dim=dim))
    )


def test_a_tolerance_selects_one_face():
    review = matrixid.check(posed(Boundary(lambda x: x[0] < 0.01, flux=2.0), COLD))
    assert review.conditions[0].area == pytest.approx(1)


def test_a_flux_adds_to_a_transfer_whose_ambient_is_the_equations():
    problem = posed(
        Boundary("x == 0", flux=3.0, transfer=4.0), COLD, equation=Equation(ambient=1.5)
    )
    x = problem.experiments[0].readings.points[:, 0]
    assert simulated(problem) == pytest.approx((3 + 4 * 1.5) / (2 + 4) * (1 - x))


def test_reaction_draws_a_fin_toward_ambient():
    problem = posed(COLD, mesh=box(2, 24), equation=Equation(reaction=8, ambient=5))
    x = problem.experiments[0].readings.points[:, 0]
    assert simulated(problem) == pytest.approx(5 - 5 * np.cosh(2 * x) / np.cosh(2), abs=0.01)


def test_an_axisymmetric_body_has_the_areas_and_the_state_of_a_cylinder():
    problem = posed(COLD, mesh=box(2, 24), source=8.0, axisymmetric=True)
    r = problem.experiments[0].readings.points[:, 0]
    assert matrixid.check(problem).conditions[0].area == pytest.approx(2 * np.pi)
    assert simulated(problem) == pytest.approx(1 - r**2, abs=0.005)


def test_a_list_of_places_is_their_union():
    both, each = (
        [Boundary(["x == 0", "y == 0"], value=1.0)],
        [Boundary(w, value=1.0) for w in ("x == 0", "y == 0")],
    )
    assert simulated(posed(*both, source=1.0)) == pytest.approx(simulated(posed(*each, source=1.0)))


def test_a_flux_on_inner_facets_is_refused():
    mesh = box(2, 4)
    inner = Group("wire", 1, locate_entities(mesh, 1, lambda x: np.isclose(x[0] % 0.5, 0)))
    with pytest.raises(InputError, match="facets inside the body"):
        matrixid.check(posed(Boundary(inner, flux=1.0), COLD, mesh=mesh))


HEATED = Boundary("x == 0", flux=2.0)


@pytest.mark.parametrize(
    ("boundary", "settings", "words"),
    [
        ([COLD, Boundary(transfer=8.0), HEATED], {}, "has no effect"),
        ([HEATED, Boundary("x == 1 and y < 0.28", value=0.0)], {}, "do not follow the outline"),
        ([HEATED, COLD], {"points": np.array([[1, 2], [5, 2], [9, 2]]) * 1e-4}, "same units"),
        ([HEATED, COLD], {"equation": Equation(initial=3)}, "no effect in a steady problem"),
    ],
)
def test_a_likely_slip_is_warned_of(boundary, settings, words):
    assert warned(matrixid.check(posed(*boundary, **settings)), words)
    assert not matrixid.check(posed(HEATED, COLD)).warnings


def test_several_times_at_one_place_are_no_steady_state():
    problem = posed(HEATED, COLD)
    for second, doubtful in (([0.5, 0.5], True), ([0.7, 0.5], False)):
        readings = Readings([[0.5, 0.5], second], [0.5, 0.4], times=[10, 20])
        timed = replace(problem, experiments=[Experiment(readings=readings)])
        assert warned(matrixid.check(timed), "several times") == doubtful


def test_watts_given_as_a_flux_are_named_first():
    heater = {"where": "x == 0 and 0.4 < y < 0.42", "transfer": 5.0}
    true = matrixid.simulate(posed(Boundary(transfer=5.0), Boundary(power=7.0, **heater)), 2.0)
    mistaken = replace(true, boundary=[Boundary(transfer=5.0), Boundary(flux=7.0, **heater)])
    assert "give them as power" in matrixid.identify(mistaken).warnings[0]


def test_readings_at_many_depths_need_a_3d_mesh():
    points = np.random.default_rng(0).uniform(0.1, 0.9, (8, 3))
    with pytest.raises(InputError, match="z varies"):
        matrixid.check(posed(HEATED, COLD, points=points))


def test_a_tensor_may_be_constant_ufl_and_a_wrong_shape_is_named():
    problem, matrix = posed(HEATED, Boundary("y == 1", value=0.0)), [[2, 0.5], [0.5, 1]]
    assert simulated(problem, ufl.as_matrix(matrix)) == pytest.approx(simulated(problem, matrix))
    with pytest.raises(InputError, match=r"shape \(n, 2, 2\)"):
        simulated(problem, np.ones((50, 3)))


def test_a_submesh_is_fitted_checkpointed_and_saved(tmp_path):
    whole = box(2, 6, MPI.COMM_WORLD)
    part = create_submesh(whole, 2, locate_entities(whole, 2, lambda x: x[1] > -1))[0]
    problem = posed(HEATED, COLD, mesh=part, coefficient=Coefficient(kind="isotropic"))
    result = matrixid.identify(problem, checkpoint=tmp_path)
    result.save(tmp_path, report=False)
    resumed = matrixid.identify(problem, checkpoint=tmp_path, resume=True)
    assert cell_values(resumed.Q)[:, 0, 0] == pytest.approx(2, rel=1e-3)


def test_overlapping_zones_are_warned_of():
    zones = [Group("all", 2, np.arange(50)), Group("part", 2, np.arange(10))]
    problem = posed(
        HEATED, COLD, zones=zones, coefficient=Coefficient(kind="isotropic", per="zone")
    )
    assert warned(matrixid.check(problem), "10 cells are in several zones")


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (matrixid.identify, {"validate": "no"}),
        (matrixid.identify, {"callback": 3}),
        (matrixid.identify, {"checkpoint": True}),
        (matrixid.simulate, {"coefficient": None}),
        (matrixid.simulate, {"coefficient": 1, "refine": 0.5}),
        (matrixid.simulate, {"coefficient": 1, "seed": "a"}),
    ],
)
def test_an_argument_of_the_wrong_type_is_named(function, arguments):
    with pytest.raises(InputError, match=f"^{[*arguments][-1]} is"):
        function(posed(HEATED, COLD), **arguments)


def test_a_steady_result_says_what_flows_through_each_condition():
    problem = posed(Boundary("x == 0", flux=3.0, transfer=4.0, ambient=1.5), COLD)
    result = matrixid.identify(matrixid.simulate(problem, 2.0, refine=1))
    assert [each.inflow for each in result.review.conditions] == pytest.approx([3, -3], rel=1e-4)
