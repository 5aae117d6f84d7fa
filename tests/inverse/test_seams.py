"""One derivative test for every Simulation and Parameter, and one for every Prior."""

import numpy as np
import pytest
from synthetic import box

from matrixid import (
    Boundary,
    Coefficient,
    Equation,
    Experiment,
    Group,
    Parameter,
    Problem,
    Readings,
    Well,
)
from matrixid.inverse.diagnostics.review import prepare
from matrixid.inverse.parameters.scalars import Scalars
from matrixid.inverse.parameters.tensor import TensorField
from matrixid.inverse.priors import PRIORS

TENSORS = {
    "tensor per cell": ({}, "log"),
    "linear per zone": ({"per": "zone"}, "linear"),
    "diagonal per domain": ({"kind": "diagonal", "per": "domain"}, "log"),
    "isotropic per cell": ({"kind": "isotropic"}, "log"),
    "wound": ({"kind": "transverse", "axis": ["x + 1", "y", 0]}, "log"),
}
SIMULATIONS = {
    "steady": {"reaction": "k * (1 + x)", "ambient": "a"},
    "transient": {"storage": "k", "reaction": "h", "initial": "a * y"},
    "from steady": {"storage": "2 * k", "ambient": "a", "initial": "steady"},
}


def simulation_of(dim, kind, coefficient, shared=False):
    """With every kind of term and parameter. `shared` matrices let Green's functions serve."""
    mesh, random = box(dim, 4 if dim == 2 else 2), np.random.default_rng(0)
    equation, points = Equation(**SIMULATIONS[kind]), random.uniform(0.1, 0.9, (6, dim))
    timed, times = (
        ("", None) if kind == "steady" else (" * (1 + (t < 0.3))", random.uniform(0.05, 1, 6))
    )
    readings = Readings(points, np.ones(6), times=times)
    well = Well(points[0] + 0.01, "P", **({} if shared else {"radius": 0.1, "resistance": "h"}))
    held = [
        Boundary("x == 0", value="a + y"),
        Boundary("y == 1 and x > 0.3", transfer="h", power="P" + timed),
    ]
    experiments = [
        Experiment(source="P * exp(-(x - a)^2)" + timed, readings=readings),
        Experiment(
            wells=[well],
            readings=readings,
            boundary=[] if shared else [Boundary("x == 1", value=2)],
        ),
    ]
    parameters = {
        "k": Parameter(1.5, per="zone"),
        "h": Parameter(2.0),
        "a": Parameter(0.3, sigma=0.5),
        "P": Parameter(3.0, per="experiment"),
    }
    cells = np.arange(mesh.topology.index_map(dim).size_local)
    zones = [Group(name, dim, cells[k::2]) for k, name in enumerate(["even", "odd"])]
    settings = {"equation": equation, "parameters": parameters, "boundary": held, "zones": zones}
    return prepare(Problem(mesh, experiments, coefficient=Coefficient(**coefficient), **settings))


@pytest.mark.parametrize("kind", SIMULATIONS)
@pytest.mark.parametrize(
    ("dim", "tensor", "shared"),
    [*((2, name, False) for name in TENSORS), (2, "tensor per cell", True), (3, "wound", False)],
)
def test_jvec_is_the_derivative_and_jtvec_its_transpose(dim, kind, tensor, shared):
    coefficient, scale = TENSORS[tensor]
    simulation, random = simulation_of(dim, kind, coefficient, shared), np.random.default_rng(1)
    model, observations = simulation.model, simulation.observations
    Q, scalars = (
        TensorField(observations, model.problem.coefficient.per, scale, 1.0),
        Scalars(model.symbols),
    )
    x, y = (
        Q.identity + random.uniform(-0.3, 0.3, Q.shape),
        random.uniform(-0.3, 0.3, len(scalars.names)),
    )
    v, w = random.normal(size=Q.shape), random.normal(size=len(observations.value))

    def predict(x, y):
        model.assign(scalars.physical(y))
        model.set(Q.to_cells(Q.physical(x)))
        return simulation.predict()

    def assert_derivative(found, dx, dy):
        expected = (
            predict(x + 1e-4 * dx, y + 1e-4 * dy) - predict(x - 1e-4 * dx, y - 1e-4 * dy)
        ) / 2e-4
        assert found == pytest.approx(expected, abs=2e-5 * abs(expected).max())
        predict(x, y)

    predict(x, y)
    change = v if (slopes := Q.slopes(x)) is None else np.einsum("nab,nb->na", slopes, v)
    conductances = model.diffusion.to_edges(Q.to_cells(change))
    for rtol in (0.0, 1e-6):
        assert simulation.jtvec(w, rtol) @ conductances == pytest.approx(
            w @ simulation.jvec(conductances), rel=1e-7
        )
    assert_derivative(simulation.jvec(conductances), v, 0)
    for dy in np.eye(len(y)) if tensor == "tensor per cell" else [random.normal(size=len(y))]:
        step = 1e-4 * scalars.slopes(y) * dy
        assert_derivative(
            simulation.difference(model.scalars + step, model.scalars - step) / 2e-4, 0, dy
        )


@pytest.mark.parametrize("kind", PRIORS)
@pytest.mark.parametrize(("dim", "per"), [(2, "cell"), (3, "cell"), (2, "zone")])
def test_a_prior_has_its_gradient_and_its_hessian(kind, dim, per):
    unknowns = TensorField(simulation_of(dim, "steady", {}).observations, per, "log", 1.0)
    mean, x, v = np.random.default_rng(2).normal(size=(3, *unknowns.shape))
    prior = PRIORS[kind](unknowns, mean)
    for _ in range(2):  # A second pass settles a curvature that has unknowns of its own.
        prior.linearise(x)
    above, below = x + 1e-5 * v, x - 1e-5 * v
    slope, bend = (
        prior.value(above) - prior.value(below),
        prior.gradient(above) - prior.gradient(below),
    )
    assert np.vdot(prior.gradient(x), v) == pytest.approx(slope / 2e-5, rel=1e-6)
    assert prior.curvature(v) == pytest.approx(bend / 2e-5, abs=1e-6 * abs(bend).max() / 2e-5)
    assert prior.value(mean) == pytest.approx(0, abs=1e-12)
