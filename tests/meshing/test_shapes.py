"""The built-in shapes and their grading."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from mesh_support import centres, corners, in_input_order, longest_edges, measure, measures, surface
from pytest import approx
from support import run_python

from matrixid import InputError
from matrixid.meshing import box, disc, polygon
from matrixid.meshing.survey import Survey

ONE = MPI.COMM_SELF
SQUARE = [[0, 0], [1, 1]]
NOTCHED = np.array([[0, 0], [4, 0], [4, 3], [2, 0.5], [0, 3]])
WELLS = np.array([[0.42, 0.13], [0.47, 0.17], [0.81, 0.31], [0.3, 0.2]])


def ring(count, radii=1.0):
    angles = 2 * np.pi * np.arange(count) / count
    return (radii * np.array([np.cos(angles), np.sin(angles)])).T


def size_near(mesh, points):
    distances = np.linalg.norm(corners(mesh).mean(axis=1) - points[:, None], axis=2)
    return longest_edges(mesh)[distances.argsort(axis=1)[:, :3]].max(axis=1)


def gaps(points):
    return np.sort(np.linalg.norm(points - points[:, None], axis=2), axis=1)[:, 1]


def count(domain):
    return len(corners(domain.mesh))


def test_a_box_with_cells_is_that_of_dolfinx():
    for create, extent, cells in (
        (dolfinx.mesh.create_rectangle, [[-1, 0], [1, 3]], [3, 2]),
        (dolfinx.mesh.create_box, [[-1, 0, 0], [1, 3, 5]], [3, 2, 2]),
    ):
        expected = in_input_order(create(ONE, np.array(extent, dtype=float), cells))
        assert in_input_order(box(extent, ONE, cells=cells).mesh) == expected


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (1e-6, 0), (1, 5412345.678)])
@pytest.mark.parametrize("regular", [True, False])
def test_the_sides_of_a_box_are_named(scale, origin, regular):
    for sides, names in (
        ([2, 3], ["left", "right", "bottom", "top"]),
        ([2, 3, 5], ["left", "right", "front", "back", "bottom", "top"]),
    ):
        extent = scale * np.array([np.zeros(len(sides)), sides]) + origin
        options = {"cells": [3] * len(sides)} if regular else {"size": 2 * scale}
        domain = box(extent, ONE, **options)
        assert list(measures(domain)) == names
        for k, group in enumerate(domain.groups):
            area = measure(domain.mesh, group.dim, group.entities) / scale**group.dim
            assert area == approx(np.prod(sides) / sides[k // 2])
            level = (centres(domain, group.name)[:, k // 2] - origin) / scale
            assert level == approx(k % 2 * sides[k // 2], abs=1e-8)


SHAPES = {
    "disc": lambda s, o, **more: disc(s * np.array([0.3, 0.1]) + o, 1.7 * s, ONE, **more),
    "polygon": lambda s, o, **more: polygon(s * NOTCHED + o, ONE, **more),
    "box": lambda s, o, **more: box(s * np.array([[0, -1], [3, 1]]) + o, ONE, **more),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_graded_mesh_is_the_same_in_any_unit_origin_and_order(shape):
    mesh = SHAPES[shape](1, 0, size=0.3, survey=Survey(sensors=WELLS)).mesh
    assert longest_edges(mesh).max() <= 0.3
    assert (size_near(mesh, WELLS) < gaps(WELLS) / 6).all()
    points, cells = in_input_order(mesh)
    for scale, origin in ((1e-6, 0), (100, np.array([512345.678, 5412345.678]))):
        wells = scale * WELLS[[2, 0, 3, 1, 0]] + origin
        other = in_input_order(
            SHAPES[shape](scale, origin, size=0.3 * scale, survey=Survey(sensors=wells)).mesh
        )
        assert other[1] == cells
        back = (np.array([other[0][k][:2] for k in points]) - origin) / scale
        assert abs(back - np.array(list(points.values()))[:, :2]).max() < 1e-9


def test_a_brick_is_graded():
    wells = np.array([[0.4, 0.5, 0.5], [0.6, 0.5, 0.4], [1, 1, 1]])
    mesh = box([[0, 0, 0], [1, 1, 1]], ONE, size=0.5, survey=Survey(wells=wells)).mesh
    assert (measure(mesh), surface(mesh)) == approx((1, 6))
    assert (size_near(mesh, wells) < gaps(wells) / 3).all()
    assert longest_edges(mesh).max() <= 0.5


def test_electrodes_are_vertices_however_they_are_rounded():
    electrodes = ring(32, 0.115)
    given = np.vstack([electrodes, electrodes.round(5), [[np.nan, np.nan]]])
    domain = disc([0, 0], 0.115, ONE, size=0.005, survey=Survey(sensors=given))
    assert 4000 < count(domain) < 7000
    assert measure(domain.mesh) == approx(np.pi * 0.115**2, rel=5e-4)
    x = domain.mesh.geometry.x[:, :2]
    assert np.linalg.norm(x - electrodes[:, None], axis=2).min(axis=1).max() < 1e-5


@pytest.mark.parametrize("shape", [(200, 2), pytest.param((150, 3), marks=pytest.mark.slow)])
def test_scattered_sensors_get_three_cells_between_them(shape):
    sensors = np.random.default_rng(0).random(shape)
    domain = box(np.outer([0, 1], np.ones(shape[1])), ONE, survey=Survey(sensors=sensors))
    assert (size_near(domain.mesh, sensors) < gaps(sensors) / 3).all()
    assert count(domain) < {2: 200, 3: 1000}[shape[1]] * len(sensors)


def test_dense_readings_do_not_multiply_the_cells():
    pixels = np.random.default_rng(0).random((20_000, 2))
    plain = box(SQUARE, ONE, survey=Survey(wells=WELLS))
    assert count(box(SQUARE, ONE, survey=Survey(wells=WELLS, sensors=pixels))) == count(plain)
    patch = box(SQUARE, ONE, survey=Survey(wells=WELLS, sensors=0.7 + pixels / 20))
    assert count(plain) < count(patch) < 2 * count(plain)


def test_readings_at_a_shapes_own_vertices_give_the_same_mesh():
    mesh = disc([0, 0], 1, ONE, size=0.3).mesh
    again = disc([0, 0], 1, ONE, size=0.3, survey=Survey(sensors=mesh.geometry.x.round(6))).mesh
    assert in_input_order(again) == in_input_order(mesh)


@pytest.mark.parametrize(
    "outline",
    [
        NOTCHED,
        [[0, 0], [100, 0], [100, 0.5]],
        [[0, 0], [2, 0], [2, 1], [1.001, 1], [1.001, 0.2], [1, 0.3], [1, 1], [0, 1]],
        [[0, 0], [1, 0], [2, 0], [2, 1e-4], [1, 1]],
        *[ring(40, np.random.default_rng(seed).uniform(0.1, 1, 40)) for seed in range(3)],
    ],
)
def test_a_polygon_is_filled_exactly(outline):
    x, after = np.array(outline), np.roll(outline, -1, axis=0)
    area = (x[:, 0] * after[:, 1] - x[:, 1] * after[:, 0]).sum() / 2
    mesh = polygon(x, ONE, size=area**0.5 / 5).mesh
    assert (measure(mesh), surface(mesh)) == approx((area, np.linalg.norm(after - x, axis=1).sum()))
    closed_and_reversed = polygon([*after[::-1], after[-1]], ONE, size=area**0.5 / 5).mesh
    assert in_input_order(closed_and_reversed) == in_input_order(mesh)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: polygon([[0, 0], [1, 1], [1, 0], [0, 1]], ONE), "crosses.*vertices 1 and 3"),
        (lambda: polygon([[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]], ONE), "touches itself"),
        (lambda: polygon([[0, 0], [1, 1], [2, 2]], ONE), "touches itself"),
        (lambda: polygon([[0, 0], [1, 1]], ONE), "three or more"),
        (lambda: box([[0, 0], [1, 0]], ONE), "no length"),
        (lambda: box([[0, 0], [1, 1, 1]], ONE), "two opposite corners"),
        (lambda: box(SQUARE, ONE, cells=[4, 0]), "positive whole"),
        (lambda: box(SQUARE, ONE, cells=[4, 4, 4]), "Give 2"),
        (lambda: box(SQUARE, ONE, cells=[4, 4], size=1), "both"),
        (lambda: disc([0, 0], -1, ONE), "radius"),
        (lambda: disc([0, np.nan], 1, ONE), "centre"),
        (lambda: disc([0, 0], 1, ONE, size=0), "size"),
        (lambda: box(SQUARE, ONE, cells=[10**200, 10**200]), "memory"),
        (lambda: box([[0, 0, 0], [1, 1, 1]], ONE, size=1e-4), "memory"),
        (lambda: disc([0, 0], 1, ONE, size=1e-300), "memory"),
    ],
)
def test_a_bad_shape_is_explained(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_the_cell_limit_follows_a_cap_on_memory():
    script = """
import resource
from mpi4py import MPI
from matrixid.meshing import box
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
box([[0, 0], [1, 1]], MPI.COMM_WORLD, cells=[10, 10])
box([[0, 0], [1, 1]], MPI.COMM_WORLD, cells=[1500, 1500])
"""
    assert "InputError: The mesh would have about 4.5e+06 cells" in run_python("-c", script).stderr
