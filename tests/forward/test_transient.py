"""The transient simulation against closed forms, and against plain time stepping in UFL."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from scipy import integrate, special
from scipy.sparse.linalg import splu
from synthetic import UNIFORM, box

import matrixid
from matrixid import Boundary, Equation, Experiment, InputError, Problem, Readings, Series, Well

T, S, RATE = 5e-3, 2e-4, 0.01
SENSORS = np.array([[30.0, 5.0], [-20.0, 45.0], [10.0, -90.0]])
TIMES = np.geomspace(30, 1e5, 12)


def series(points, times):
    points, times = np.repeat(points, len(times), axis=0), np.tile(times, len(points))
    return Readings(points, np.zeros(len(times)), times=times)


def simulated(problem, Q):
    readings = matrixid.simulate(problem, Q).experiments[0].readings
    return readings.values.reshape(-1, len(np.unique(readings.times)))


def pumped(wells, Q=T, sensors=SENSORS, kind="plane", **equation):
    experiments = [Experiment(wells=wells, readings=series(sensors, TIMES))]
    mesh = matrixid.unbounded_mesh(kind, experiments)
    equation = Equation(storage=S, **equation)
    return simulated(Problem(mesh, experiments, equation=equation, unbounded=kind), Q)


def papadopulos(Q, times=TIMES, sensors=SENSORS):
    squares = np.einsum("ni,ij,nj->n", sensors, np.linalg.inv(Q), sensors)
    argument = S * squares[:, None] / (4 * times.clip(1e-99))
    return RATE / (4 * np.pi * np.sqrt(np.linalg.det(Q))) * special.exp1(argument)


def assert_close(found, expected, share):
    """Within a share of each sensor's largest change."""
    assert (abs(found - expected).max(axis=1) < share * np.ptp(expected, axis=1)).all()


def test_theis():
    assert_close(pumped([Well((0, 0), RATE)]), papadopulos(T * np.eye(2)), 0.005)


def test_papadopulos_with_a_second_rate_and_a_recovery():
    Q = T * np.array(UNIFORM[2])
    wells = [Well((0, 0), RATE, stop=2e4), Well((0, 0), RATE / 2, start=1e3, stop=2e4)]
    steps = [(1, 0), (0.5, 1e3), (-1.5, 2e4)]
    expected = sum(share * papadopulos(Q, TIMES - start) for share, start in steps)
    assert_close(pumped(wells, Q), expected, 0.01)


def test_hantush():
    resistance = 4e6

    def drawdown(r, t):
        leakage = r**2 / (4 * T * resistance)
        well = integrate.quad(
            lambda y: np.exp(-y - leakage / y) / y, r**2 * S / (4 * T * t), np.inf
        )
        return RATE / (4 * np.pi * T) * well[0]

    expected = np.array([[drawdown(r, t) for t in TIMES] for r in np.linalg.norm(SENSORS, axis=1)])
    assert_close(pumped([Well((0, 0), RATE)], reaction=1 / resistance), expected, 0.01)


def test_a_reading_in_the_well_is_that_at_its_wall_plus_the_loss():
    well = Well((0, 0), RATE, stop=2e4, radius=0.2, resistance=40.0)
    wall = np.array([[0.2, 0.0]])
    expected = papadopulos(T * np.eye(2), TIMES, wall) - papadopulos(
        T * np.eye(2), TIMES - 2e4, wall
    )
    assert_close(pumped([well], sensors=0 * wall), expected + 40 * RATE * (TIMES <= 2e4), 0.005)


def test_a_point_source_on_an_axisymmetric_half_space():
    along = np.linspace(0, 1, 61) ** 2.5
    mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 1]], [60, 60])
    mesh.geometry.x[:] = 30 * along[np.rint(60 * mesh.geometry.x).astype(int)]
    points, times = np.array([[1.0, 0.0], [0.6, 0.8], [0.0, 2.0]]), np.geomspace(0.1, 10, 8)
    experiment = Experiment(wells=[Well((0, 0), 3.0)], readings=series(points, times))
    problem = Problem(mesh, [experiment], equation=Equation(storage=1.0), axisymmetric=True)
    r = np.linalg.norm(points, axis=1)[:, None]
    expected = 3 / (2 * np.pi * 2 * r) * special.erfc(r / np.sqrt(4 * 2 * times))
    assert_close(simulated(problem, 2.0), expected, 0.02)


def stepped(mesh, Q, source, value, initial, t, times, steps=1000):
    """BDF2, with storage 3, reaction 2 toward 1, and `value` at x = 0."""
    V, dt = fem.functionspace(mesh, ("P", 1)), times[-1] / steps
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), V.tabulate_dof_coordinates().T
    forms = 3 * u * v, ufl.dot(ufl.as_matrix(Q) * ufl.grad(u), ufl.grad(v)) + 2 * u * v
    M, K = (fem.assemble_matrix(fem.form(each * ufl.dx)).to_scipy().tocsc() for each in forms)
    load, free = fem.form((source + 2) * v * ufl.dx(degree=4)), x[0] > 1e-9

    def solve(matrix, factors, now, rest):
        t.value = now
        state = np.where(free, 0, value(x, now))
        state[free] = factors.solve((fem.assemble_vector(load).array + rest - matrix @ state)[free])
        return state

    first, later = K + M / dt, K + 1.5 * M / dt
    steady, euler, bdf = ((A, splu(A[free][:, free])) for A in (K, first, later))
    states = [solve(*steady, -1e-9, 0) if initial == "steady" else initial(x)]
    states.append(solve(*euler, dt, M @ states[0] / dt))
    for n in range(2, steps + 1):
        states.append(solve(*bdf, n * dt, M @ (2 * states[-1] - states[-2] / 2) / dt))
    return x.T[:, : len(Q)], np.transpose(states)[:, np.rint(times / dt).astype(int)]


def moving(x, t, exp=np.exp):
    return 40 * exp(-((x[0] - 0.2 - 0.6 * t) ** 2 + (x[1] - 0.5) ** 2) / 0.05)


INITIAL = {
    "ambient": None,
    "number": 4.0,
    "field": lambda x: 2 + np.sin(3 * x[1]),
    "steady": "steady",
}
CHANGING = {
    "text": ("1 + y * sin(5 * t) + t", lambda x, t: 1 + x[1] * np.sin(5 * t) + t),
    "series": (
        Series([0, 0.3, 0.5], [2, 5, 1]),
        lambda x, t: np.interp(t, [0, 0.3, 0.5], [2, 5, 1]),
    ),
}


@pytest.mark.parametrize(
    ("dim", "start", "spelling", "change"),
    [
        (2, "ambient", "text", "text"),
        (2, "number", "callable", "series"),
        (2, "field", "ufl", "series"),
        (2, "steady", "text", "text"),
        (3, "steady", "callable", "series"),
    ],
)
def test_a_moving_source_and_a_changing_value_against_time_stepping(dim, start, spelling, change):
    mesh, times, initial = box(dim, 10 if dim == 2 else 5), np.linspace(0.1, 1, 10), INITIAL[start]
    t, (given, value) = fem.Constant(mesh, 0.0), CHANGING[change]
    sources = {
        "text": "40 * exp(-((x - 0.2 - 0.6 * t)^2 + (y - 0.5)^2) / 0.05)",
        "callable": moving,
        "ufl": moving(ufl.SpatialCoordinate(mesh), t, ufl.exp),
    }
    level = {"ambient": 1.0, "number": 4.0}.get(start)
    field = initial if level is None else lambda x: level + 0 * x[0]
    points, expected = stepped(mesh, UNIFORM[dim], sources["ufl"], value, field, t, times)
    experiment = Experiment(
        source=sources[spelling], readings=series(points, times), initial=initial
    )
    problem = Problem(
        mesh,
        [experiment],
        boundary=[Boundary("x == 0", value=given)],
        equation=Equation(storage=3, reaction=2, ambient=1, time=t),
    )
    t.value = 7.0
    assert abs(simulated(problem, UNIFORM[dim]) - expected).max() < 1e-3 * np.ptp(expected)
    assert t.value == 7.0


@pytest.mark.parametrize("power", ["6 * (0.4 < t < 0.40001) / 1e-5", lambda t: 30.0 * (t < 0.2)])
def test_an_insulated_body_keeps_what_a_pulse_brings(power):
    readings = series(np.array([[0.7, 0.2]]), np.array([-1.0, 0.0, 100.0]))
    experiment = Experiment(
        boundary=[Boundary("x == 0 and y < 0.33", power=power)], readings=readings
    )
    problem = Problem(box(2, 4), [experiment], equation=Equation(storage=2, initial=20))
    assert simulated(problem, 1.0)[0] == pytest.approx([20, 20, 23], abs=0.005)


@pytest.mark.parametrize(
    ("changes", "times", "message"),
    [
        ({"equation": Equation(storage=1, initial="steady")}, [1, 2], "no one steady state"),
        ({"equation": Equation(storage="x - 0.5")}, [1, 2], "storage is negative"),
        ({"boundary": [Boundary(value="data")]}, [1, 2], "needs a steady problem"),
        ({}, [-2, 0], "No reading is after t = 0"),
        ({}, None, "have no times"),
    ],
)
def test_what_cannot_be_simulated_is_refused(changes, times, message):
    readings = Readings([[0.2, 0.2], [0.6, 0.6]], [1.0, 2.0], times=times)
    settings = {"equation": Equation(storage=1)} | changes
    with pytest.raises(InputError, match=message):
        matrixid.check(Problem(box(2, 3), [Experiment(source="x", readings=readings)], **settings))
