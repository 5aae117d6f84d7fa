"""The rest of the paper, as a problem file reaches it."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from synthetic import objective_of

import matrixid
from matrixid import paper
from matrixid.fem.grid import Grid
from matrixid.files.results.grid import cell_values
from matrixid.paper.measures import cell_moments, norm

PROBLEM = """
[mesh]
box = [[{low}, {low}], [{high}, {high}]]
cells = [{n}, {n}]
[coefficient]
{coefficient}
[penalty]
{penalty}
[data]
file = "{file}"
{data}
[[experiment]]
source = "{factor} * (2 - (x/{high})^2 - (y/{high})^2)"
boundary = [{{ where = "all", value = 0 }}]
{more}
"""
CONVEX = 'kind = "l2"\nscale = "linear"\nweight = '


def state(x, y):
    return (1 - x**2) * (1 - y**2)


def lattice(n):
    return [each.ravel() for each in np.meshgrid(*[np.linspace(-1, 1, n + 1)] * 2)]


def load(folder, n=12, length=1.0, unit=1.0, q=2.0, seen=1.0, noise=0.0, **keys):
    """Q = q · I on a square, read where |x| and |y| are within `seen` of its half side."""
    x, y = lattice(n)
    u = state(x, y) + noise * np.random.default_rng(0).normal(size=len(x))
    table = np.column_stack([length * x, length * y, unit * u])
    table = table[np.maximum(abs(x), abs(y)) <= seen + 1e-9]
    np.savetxt(folder / "readings.csv", table, delimiter=",", header="x,y,u", comments="")
    keys = {"file": "readings.csv", "coefficient": "", "data": "", "more": ""} | keys
    text = PROBLEM.format(n=n, low=-length, high=length, factor=2 * q * unit / length**2, **keys)
    (folder / "problem.toml").write_text(text)
    return matrixid.load(folder / "problem.toml")


@pytest.mark.parametrize("penalty", [CONVEX, "weight = ", 'kind = "tv"\nweight = '])
def test_the_a_priori_weight_gives_the_same_Q_in_any_units(tmp_path, penalty):
    found = []
    for length, unit, q in [(1, 1, 1), (1e-6, 300, 1e-12)]:
        keys = {"penalty": penalty + '"a-priori"', "more": "[solver]\ntolerance = 1e-9"}
        problem = load(tmp_path, 12, length, unit, q, noise=0.003, **keys)
        result = matrixid.identify(problem, uncertainty=False)
        assert result.converged
        found.append(cell_values(result.Q)[np.lexsort(Grid(problem.mesh).keys[None])] / q)
    assert np.allclose(*found, atol=1e-4)
    assert 1e-3 < np.sqrt(np.mean((found[0] - np.eye(2)) ** 2)) < 0.1


def test_the_a_priori_weight_does_not_depend_on_the_zero_of_u():
    mesh, weights = paper.inclusions_problem(1, 6).mesh, []
    for ambient in (0.0, 300.0):
        cooled = matrixid.Boundary(transfer=2.0, ambient=ambient)
        experiment = matrixid.Experiment(source=1.0, boundary=[cooled])
        problem = matrixid.Problem(mesh, [experiment], penalty=matrixid.Penalty(weight="a-priori"))
        weights.append(paper.check_conditions(matrixid.simulate(problem, 2.0, refine=1)).weight)
    assert weights[1] == pytest.approx(weights[0], rel=0.01)


def test_the_a_priori_weight_is_linear_in_h_and_in_delta(tmp_path):
    def weight(n, noise):
        problem = load(tmp_path, n, penalty=CONVEX + '"a-priori"', data=f"noise = {noise}")
        return paper.check_conditions(problem).weight

    quiet = weight(32, 1e-12)
    assert weight(16, 1e-12) == pytest.approx(2 * quiet, rel=0.02)
    assert weight(32, 0.02) - quiet == pytest.approx(2 * (weight(32, 0.01) - quiet))
    assert weight(32, 0.01) > 2 * quiet


@pytest.mark.parametrize(("kind", "scale"), [("l2", "linear"), ("smooth", "log"), ("tv", "log")])
def test_the_a_priori_weight_is_near_the_best_on_a_tensor_that_did_not_set_it(kind, scale):
    def layers(x):
        return np.array([[2 + np.tanh(4 * x[1]), 0.5 * x[0]], [0.5 * x[0], 1.5 + 0 * x[0]]])

    problem = matrixid.simulate(paper.inclusions_problem(6, 12), layers, noise="0.5%", refine=1)
    grid = Grid(problem.mesh)

    def error_and_weight(weight):
        penalty = matrixid.Penalty(kind=kind, scale=scale, weight=weight)
        result = matrixid.identify(replace(problem, penalty=penalty), uncertainty=False)
        return norm(grid, cell_values(result.Q) - cell_moments(grid, layers)[0]), result.weight

    error, weight = error_and_weight("a-priori")
    assert error < 1.3 * min(error_and_weight(factor * weight)[0] for factor in (0.1, 0.3, 3, 10))


def test_readings_on_a_subdomain_get_a_fixed_harmonic_extension(tmp_path):
    keys = {"penalty": CONVEX + "1e-3", "coefficient": "bounds = [0.05, 10]"}
    problem = load(tmp_path, seen=0.5, data="extend = true", **keys)
    posed = objective_of(problem)
    x, y = posed.model.grid.x.T
    z = np.zeros((13, 13))
    z[np.rint(6 * x + 6).astype(int), np.rint(6 * y + 6).astype(int)] = posed.misfit.fields[:, 0]
    assert np.allclose(z[3:10, 3:10], state(*lattice(12)).reshape(13, 13)[3:10, 3:10], atol=1e-4)
    assert not z[[0, -1]].any() and not z[:, [0, -1]].any()
    laplacian = np.diff(z, 2, axis=0)[:, 1:-1] + np.diff(z, 2, axis=1)[1:-1]
    laplacian[2:9, 2:9] = 0
    assert abs(laplacian).max() < 1e-3

    results = [
        matrixid.identify(replace(problem, solver=matrixid.Solver(start=start)), uncertainty=False)
        for start in (0.1, 9.0)
    ]
    for result in results:
        assert result.converged and result.misfit_kind == "energy"
        assert result.gap < 1e-6 * result.objective
    assert np.allclose(*(cell_values(each.Q) for each in results), atol=1e-4)


@pytest.mark.parametrize("n", [16, 23, 50], ids=["same", "other", "finer"])
def test_readings_per_cell_of_a_mesh_file(tmp_path, n):
    x, y = lattice(n)
    corner = (np.arange(n)[:, None] * (n + 1) + np.arange(n)).reshape(-1, 1, 1)
    cells = (corner + np.array([[0, 1, n + 2], [0, n + 2, n + 1]])).reshape(-1, 3)
    values = state(x[cells].mean(axis=1), y[cells].mean(axis=1))
    points = np.column_stack([x, y, 0 * x])
    meshio.write_points_cells(
        tmp_path / "u.vtu", points, {"triangle": cells}, cell_data={"u": [values]}
    )
    problem = load(tmp_path, 16, file="u.vtu", penalty=CONVEX + "1e-2")
    result = matrixid.identify(problem, uncertainty=False)
    assert result.misfit_kind == "energy"
    assert np.sqrt(np.mean((cell_values(result.Q) - 2 * np.eye(2)) ** 2)) < 0.1


def test_given_sequences_are_checked(tmp_path):
    solver = '[solver]\nmethod = "relaxed-gradient"\nalpha = 0.01\nbeta = "m / (2*m + 1)"\n'
    solver += 'gamma = "3 + 1/m"\nmax_iterations = 1'
    problem = load(tmp_path, penalty=CONVEX + "1e-2", coefficient="bounds = [1, 3]", more=solver)
    warnings = " ".join(matrixid.identify(problem, uncertainty=False).warnings)
    assert "alpha does not fall to 0" in warnings
    assert "gamma is 4 at step 1" in warnings
    assert "the paper's bound on L" in warnings
    assert "beta" not in warnings
