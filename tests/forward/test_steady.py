from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from synthetic import UNIFORM, box, driven, fibres

import matrixid
from matrixid import Boundary, Experiment, InputError, Problem, Readings, SolveError, Solver, Well
from matrixid.fem.grid import Grid


def exact(x):
    return np.exp(x[0]) * np.sin(1 + x[1] + 2 * x[2])


def manufactured(dim, kind):
    """The experiment whose state is `exact` for Q = (1 + x) · UNIFORM."""
    Q = np.array(UNIFORM[dim])
    waves = np.array([1, 1j, 2j])[:dim]

    def complex_state(x):
        return np.exp(x[0] + 1j * (1 + x[1] + 2 * x[2]))

    def source(x):
        return -(((1 + x[0]) * (waves @ Q @ waves) + Q[0] @ waves) * complex_state(x)).imag

    def side(axis, sign):
        def where(x):
            return np.isclose(x[axis], (1 + sign) / 2)

        def flux(x):
            return sign * ((1 + x[0]) * (Q[axis] @ waves) * complex_state(x)).imag

        if kind == "transfer":
            return Boundary(where, transfer=3.0, ambient=lambda x: exact(x) + flux(x) / 3)
        if kind == "value" or (kind == "mixed" and axis == 0):
            return Boundary(where, value=exact)
        return Boundary(where, flux=flux)

    sides = [side(axis, sign) for axis in range(dim) for sign in (-1, 1)]
    return Experiment(source=source, boundary=sides), lambda x: Q[..., None] * (1 + x[0])


def state(problem, Q, **options):
    return matrixid.simulate(problem, Q, **options).experiments[0].readings


@pytest.mark.parametrize(("dim", "levels"), [(2, [8, 16, 32]), (3, [6, 9, 13])])
@pytest.mark.parametrize("kind", ["value", "mixed", "transfer", "insulated"])
def test_manufactured_solutions_converge_at_second_order(dim, levels, kind):
    experiment, Q = manufactured(dim, kind)
    errors = []
    for cells in levels:
        readings = state(Problem(box(dim, cells), [experiment]), Q)
        error = readings.values - exact(np.pad(readings.points, ((0, 0), (0, 3 - dim))).T)
        errors.append(error.std() if kind == "insulated" else np.sqrt(np.mean(error**2)))
    assert -np.polyfit(np.log(levels), np.log(errors), 1)[0] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_well_gives_the_anisotropic_greens_function(dim):
    Q, at = np.array(UNIFORM[dim]), np.array([0.52, 0.47, 0.5])[:dim]

    def greens(x):
        offsets = x[:dim] - at[:, None]
        radius = np.sqrt(np.einsum("in,ij,jn->n", offsets, np.linalg.inv(Q), offsets))
        shape = -np.log(radius) / (2 * np.pi) if dim == 2 else 1 / (4 * np.pi * radius)
        return 3 * shape / np.sqrt(np.linalg.det(Q))

    points = np.array([[0.2, 0.3, 0.4], [0.8, 0.75, 0.3]])[:, :dim]
    experiment = Experiment(
        wells=[Well(at, 3.0)], boundary=[Boundary(value=greens)], readings=Readings(points, [0, 0])
    )
    found = state(Problem(box(dim, 48 if dim == 2 else 16), [experiment]), Q).values
    assert found == pytest.approx(greens(points.T), rel=0.002 if dim == 2 else 0.02)


@pytest.mark.parametrize("refine", [0, 1])
def test_tags_functions_and_expressions_pose_the_same_problem_as_callables(refine):
    body = box(2, 6)
    x = ufl.SpatialCoordinate(body)
    left = mesh.locate_entities_boundary(body, 1, lambda x: x[0] == 0)
    value = fem.Function(fem.functionspace(body, ("Lagrange", 2)))
    value.interpolate(lambda x: x[1] ** 2)
    native = Problem(
        body,
        [Experiment(source=5 * x[0], boundary=[Boundary(flux=x[1]), Boundary(7, value=value)])],
        groups=mesh.meshtags(body, 1, left, 7),
    )
    sides = [
        Boundary(flux=lambda x: x[1]),
        Boundary(lambda x: x[0] == 0, value=lambda x: x[1] ** 2),
    ]
    plain = Problem(body, [Experiment(source=lambda x: 5 * x[0], boundary=sides)])
    found = state(native, 1 + x[0], refine=refine).values
    assert found == pytest.approx(state(plain, lambda x: 1 + x[0], refine=refine).values, abs=1e-4)


def test_refining_equals_solving_on_the_finer_mesh():
    experiment, Q = manufactured(2, "mixed")
    errors = []
    for refine in (0, 1, 2):
        readings = state(Problem(box(2, 6), [experiment]), Q, refine=refine)
        errors.append(np.std(readings.values - exact(np.pad(readings.points, ((0, 0), (0, 1))).T)))
    assert errors[0] > 2 * errors[1] > 4 * errors[2]


@pytest.mark.parametrize("dim", [2, 3])
def test_refining_gives_the_same_readings_in_any_units(dim):
    def readings(length, origin):
        body = box(dim, 3)
        body.geometry.x[:, :dim] = origin + length * body.geometry.x[:, :dim]
        heated = Experiment(source=length**-2, boundary=[Boundary(value=0.0)])
        return state(Problem(body, [heated]), UNIFORM[dim], refine=2).values

    for units in ((1e-6, 0), (37, 5e5)):
        assert readings(*units) == pytest.approx(readings(1, 0), abs=1e-9)


def test_simulated_noise_has_the_stated_size_and_follows_the_seed():
    problem = Problem(box(2, 40), driven(2)[:1])
    clean = state(problem, 1.0).values
    first, again, other = (state(problem, 1.0, noise="2%", seed=s).values for s in (1, 1, 2))
    assert np.std(first - clean) == pytest.approx(0.02 * np.sqrt(np.mean(clean**2)), rel=0.06)
    assert np.array_equal(first, again)
    assert abs(np.corrcoef(first - clean, other - clean)[0, 1]) < 0.1


@pytest.mark.parametrize(
    "petsc", [{"pc_type": "gamg"}, {"pc_type": "lu"}, {"pc_factor_mat_solver_type": "mumps"}]
)
def test_other_solvers_give_the_same_state(petsc):
    problem = Problem(box(2, 12), driven(2)[::-1])
    found = state(replace(problem, solver=Solver(petsc=petsc)), fibres(2)).values
    assert found == pytest.approx(state(problem, fibres(2)).values, abs=1e-8)


@pytest.mark.parametrize(
    "petsc",
    [{"pc_type": "jacobi", "ksp_max_it": 2}, {"ksp_type": "preonly", "pc_type": "jacobi"}],
)
def test_a_failed_solve_is_an_error(petsc):
    with pytest.raises(SolveError, match="linear solve failed"):
        state(Problem(box(2, 12), driven(2), solver=Solver(petsc=petsc)), 1.0)


@pytest.mark.parametrize(
    ("experiment", "cause"),
    [
        (Experiment(source=1.0), "insulated.*sum to 1"),
        (Experiment(wells=[Well([2, 0.5], 1)], boundary=[Boundary(value=0)]), "well at .* outside"),
        (Experiment(boundary=[Boundary("lefft", value=0)]), "no group 'lefft'"),
        (Experiment(boundary=[Boundary(lambda x: x[0] > 5, value=0)]), "holds no facet"),
        (Experiment(boundary=[Boundary(value=lambda x: 1 / x[0])]), "is inf at"),
        (Experiment(boundary=[Boundary(transfer=lambda x: x[0] - 1)]), "transfer is negative"),
        (Experiment(readings=Readings([[1.2, 0.5]], [0])), r"row 0: .* \(1.2, 0.5\) is outside"),
        (Experiment(readings=Readings([[0.5, 0.5]], [0], sigma=0)), "sigma is 0"),
    ],
)
def test_bad_experiments_are_refused_by_cause(experiment, cause):
    with pytest.raises(InputError, match=cause):
        state(Problem(box(2, 4), [experiment]), 1.0)


def test_an_unknown_preconditioner_is_bad_input():
    with pytest.raises(InputError, match="petsc options"):
        state(Problem(box(2, 4), driven(2), solver=Solver(petsc={"pc_type": "nonsense"})), 1.0)


def test_a_sensor_just_outside_is_moved_onto_the_boundary():
    readings = Readings([[1.01, 0.4]], [0])
    experiment = Experiment(boundary=[Boundary(value=lambda x: x[0] + x[1])], readings=readings)
    assert state(Problem(box(2, 8), [experiment]), 1.0).values == pytest.approx([1.4])


def two_squares():
    body = box(2, 6)
    cells = mesh.locate_entities(body, 2, lambda x: abs(x[0] - 0.5) > 0.1)
    return mesh.create_submesh(body, 2, cells)[0]


def test_a_piece_that_nothing_pins_down_is_named():
    experiment = Experiment(boundary=[Boundary(lambda x: x[0] == 0, value=1.0)])
    with pytest.raises(InputError, match=r"2 disconnected pieces.*one at \((0.66|0.83|1)"):
        state(Problem(two_squares(), [experiment]), 1.0)


def test_balanced_pieces_float_each_at_its_own_level():
    body, sides = two_squares(), [(0, -1.0), (1, 1.0)]
    fluxes = [Boundary(lambda x, y=y: np.isclose(x[1], y), flux=flux) for y, flux in sides]
    x = Grid(body).x
    readings = Readings(x, x[:, 1] / 4 + 10 * (x[:, 0] > 0.5))
    problem = Problem(
        body,
        [Experiment("up", boundary=fluxes, readings=readings)],
        coefficient=matrixid.Coefficient(kind="isotropic", per="domain"),
    )
    result = matrixid.identify(problem)
    assert result.zones[0].mean == pytest.approx(4)
    assert result.states["up"].x.array == pytest.approx(readings.values)
    assert any("2 disconnected pieces" in each for each in result.warnings)
