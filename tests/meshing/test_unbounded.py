"""Meshes of open ground, against the closed forms of a steady point source."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from mesh_support import corners, longest_edges, measure, surface
from pytest import approx
from scipy.sparse.linalg import splu

from matrixid import (
    Boundary,
    Experiment,
    InputError,
    Parameter,
    Problem,
    Readings,
    Well,
    unbounded_mesh,
)

SENSORS = np.array([[3, 1, 0], [-11, 7, -2], [20, -31, -9.0]])


def survey(dim, scale=1, origin=0):
    readings = Readings(scale * SENSORS[:, :dim] + origin, np.zeros(3))
    return [Experiment(wells=[Well(np.zeros(dim) + origin, 1)], readings=readings)]


def vertex(mesh, point):
    distances = np.linalg.norm(mesh.geometry.x[:, : len(point)] - point, axis=1)
    assert distances.min() < 1e-9
    return distances.argmin()


@pytest.mark.parametrize(
    ("kind", "exact"),
    [
        ("plane", lambda r: -np.log(r) / (2 * np.pi)),
        ("half-space", lambda r: 1 / (2 * np.pi * r)),
        pytest.param("space", lambda r: 1 / (4 * np.pi * r), marks=pytest.mark.slow),
    ],
)
def test_a_point_source_has_its_closed_form(kind, exact):
    dim = 2 if kind == "plane" else 3
    mesh = unbounded_mesh(kind, survey(dim))
    space = fem.functionspace(mesh, ("P", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    matrix = fem.assemble_matrix(fem.form(ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx)).to_scipy()
    x = abs(space.tabulate_dof_coordinates()).max(axis=1)
    free = np.flatnonzero(x < 0.99 * x.max())
    state = (np.arange(len(x)) == vertex(mesh, np.zeros(dim))) * 1.0
    state[free] = splu(matrix.tocsr()[free][:, free].tocsc(), "MMD_AT_PLUS_A").solve(state[free])
    found = state[[vertex(mesh, point) for point in SENSORS[:, :dim]]]
    wanted = exact(np.linalg.norm(SENSORS[:, :dim], axis=1))
    if dim == 2:  # a steady plane has an offset
        found, wanted = np.diff(found), np.diff(wanted)
    assert found == approx(wanted, rel=0.01 if dim == 2 else 0.03)


@pytest.mark.parametrize("kind", ["plane", "half-space"])
def test_a_longer_reach_changes_no_inner_cell(kind):
    def inner(reach):
        mesh = unbounded_mesh(kind, survey(2 if kind == "plane" else 3), reach=reach)
        centres = corners(mesh).mean(axis=1)
        return mesh, {*map(tuple, centres[abs(centres).max(axis=1) < 5000].round(6))}

    (near, cells), (far, same) = inner(1000), inner(2000)
    assert np.ptp(far.geometry.x) == approx(2 * np.ptp(near.geometry.x))
    assert cells == same


def test_the_cells_conform_in_any_unit_and_origin():
    plain = unbounded_mesh("plane", survey(2))
    side = np.ptp(plain.geometry.x[:, 0])
    assert (measure(plain), surface(plain)) == approx((side**2, 4 * side))
    for scale, origin in ((1e-6, 0), (1, np.array([512345.678, 5412345.678]))):
        other = unbounded_mesh("plane", survey(2, scale, origin))
        assert np.sort(longest_edges(other)) / scale == approx(np.sort(longest_edges(plain)))


@pytest.mark.parametrize("width", [1e-6, 1e-3, 50])
@pytest.mark.parametrize(
    "source", ["exp(-(x^2 + y^2) / w^2)", lambda x, w: np.exp(-(x[0] ** 2 + x[1] ** 2) / w**2)]
)
def test_a_source_alone_gives_the_scale(source, width):
    experiment = Experiment(source=source, readings=Readings([[0, 0]], [1]))
    mesh = unbounded_mesh("plane", [experiment], parameters={"w": Parameter(width)})
    assert width / 50 < longest_edges(mesh).min() < width / 2
    assert len(mesh.geometry.x) < 10_000


@pytest.mark.parametrize(
    ("kind", "experiments", "options", "cause"),
    [
        ("plain", survey(2), {}, "Did you mean 'plane'"),
        ("space", survey(2), {}, "has 2 coordinates"),
        ("plane", survey(2, scale=0), {}, "all at one place"),
        ("plane", survey(2), {"reach": 1}, "reach is 1"),
        ("plane", survey(2), {"size": 1e-9}, "memory"),
        ("plane", None, {}, "experiments is None"),
    ],
)
def test_bad_arguments_are_explained(kind, experiments, options, cause):
    with pytest.raises(InputError, match=cause):
        unbounded_mesh(kind, experiments, **options)


def test_a_comparison_is_as_sharp_in_open_ground_as_in_the_survey():
    patch = Boundary("z == 0 and hypot(x, y) <= 2", flux=1)
    mesh = unbounded_mesh("half-space", survey(3))
    where = Problem(mesh, survey(3), boundary=patch, unbounded="half-space").boundary[0].where
    assert where(np.array([[2, 0, 0], [2.001, 0, 0], [0, 0, -0.001]]).T).tolist() == [1, 0, 0]
