"""A shape without `cells` resolves what drives the problem."""

import numpy as np
import pytest
from inputs import loaded
from mesh_support import corners, in_input_order, longest_edges

SQUARE, BRICK = "box = [[0, 0], [1, 1]]", "box = [[0, 0, 0], [1, 1, 0.02]]"
CUBE = "box = [[0, 0, 0], [1, 1, 1]]"
TRANSIENT = "[equation]\nstorage = 1\n"
SPOT = "exp(-((x - {})^2 + (y - {})^2) / (2 * 0.002^2))"


def mesh_of(folder, shape, rest):
    z = shape in (BRICK, CUBE, 'unbounded = "half-space"')
    t = "storage" in rest
    table = f"x,y,u{',z' * z}{',t' * t}\n"
    table += "".join(f"{x},0.9,1{',0' * z}{',10' * t}\n" for x in (0.1, 0.9))
    text = f'[mesh]\n{shape}\n[data]\nfile = "readings.csv"\n{rest}'
    return loaded(folder, text, readings_csv=table).mesh


def edge_at(mesh, *point):
    distances = np.linalg.norm(corners(mesh).mean(axis=1) - point, axis=1)
    return longest_edges(mesh)[distances.argmin()]


@pytest.mark.parametrize(
    "shape", [SQUARE, "disc = { radius = 2 }", "polygon = [[0, 0], [2, 0], [0, 2]]"]
)
@pytest.mark.parametrize(
    "source",
    [
        SPOT.format(0.3137, 0.4211),
        f"1e6 * x + 3 * (1 + {SPOT.format(0.3137, 0.4211)})",
        "hypot(x - 0.3137, y - 0.4211) < 0.001",
        "0.313 < x < 0.314 and 0.42 < y < 0.422",
    ],
)
def test_a_narrow_source_is_resolved(tmp_path, shape, source):
    mesh = mesh_of(tmp_path, shape, f'[[experiment]]\nsource = "{source}"')
    assert edge_at(mesh, 0.3137, 0.4211) < 0.0013
    assert len(mesh.geometry.x) < 5000


def test_a_source_is_followed_over_time_and_over_its_uncertain_place(tmp_path):
    spot = "(t > 0) * exp(-((x - 0.2 - 0.05*t)^2 + (y - y0)^2) / (2 * 0.01^2))"
    rest = f'[parameters]\ny0 = {{ guess = 0.5, sigma = 0.02 }}\n[[experiment]]\nsource = "{spot}"'
    mesh = mesh_of(tmp_path, SQUARE, TRANSIENT + rest)
    assert max(edge_at(mesh, x, y) for x in (0.22, 0.4, 0.68) for y in (0.48, 0.52)) < 0.009
    assert edge_at(mesh, 0.5, 0.1) > 0.02


@pytest.mark.parametrize(
    ("shape", "where", "place"),
    [
        (SQUARE, "y == 0 and abs(x - 0.3) < 0.01", (0.31, 0)),
        ("disc = { radius = 1 }", "x > 0 and abs(y) < 0.01", (1, 0.01)),
        (BRICK, "z < 1e-5 and hypot(x - 0.3, y - 0.4) < 0.01", (0.31, 0.4, 0)),
        ('unbounded = "half-space"', "hypot(x - 3, y - 0.4) < 0.01", (3.01, 0.4, 0)),
    ],
)
def test_the_outline_of_a_patch_is_resolved(tmp_path, shape, where, place):
    mesh = mesh_of(tmp_path, shape, f'[[boundary]]\nwhere = "{where}"\npower = 1')
    assert edge_at(mesh, *place) < 0.004
    assert len(mesh.geometry.x) < 20_000


@pytest.mark.parametrize("shape", [SQUARE, "disc = { radius = 1 }", CUBE])
def test_smooth_drives_leave_a_steady_mesh_alone(tmp_path, shape):
    smooth = """
    [[experiment]]
    source = "12 * x * y + sin(2 * pi * x)^2 + (x < 0.5) + exp(-(x^2 + y^2) / 0.1)"
    boundary = [
        { where = "x < 0.01", value = "y^2" },
        { where = "x > 0.4 and y > 0.6", flux = "cos(pi * x)" },
    ]
    """
    plain = mesh_of(tmp_path, shape, "")
    assert in_input_order(mesh_of(tmp_path, shape, smooth)) == in_input_order(plain)


def test_a_thin_plate_has_layers_and_few_vertices(tmp_path):
    mesh = mesh_of(tmp_path, BRICK, TRANSIENT)
    assert len(np.unique(mesh.geometry.x[:, 2].round(9))) > 6
    assert len(mesh.geometry.x) < 5000


@pytest.mark.parametrize("shape", [SQUARE, 'unbounded = "plane"'])
def test_the_wall_of_a_well_is_resolved(tmp_path, shape):
    wells = "[[experiment]]\nwells = [{ at = [0.1, 0.9], rate = 1, radius = 0.001 }]"
    mesh = mesh_of(tmp_path, shape, TRANSIENT + wells)
    assert max(edge_at(mesh, 0.1 + dx, 0.9 + dy) for dx, dy in [(1e-3, 0), (7e-4, 7e-4)]) < 4e-4


@pytest.mark.parametrize(
    ("shape", "face", "z"), [(SQUARE, "", ()), (BRICK, "top", [0.02]), (BRICK, "z == 0", [0])]
)
def test_a_film_of_a_part_gets_finer_cells(tmp_path, shape, face, z):
    np.save(tmp_path / "film.npy", np.random.default_rng(0).random((2, 40, 40)))
    data = '[data]\nfile = "film.npy"\nextent = [[0.4, 0.4], [0.5, 0.5]]\ntimes = [1, 2]\n'
    data += f'face = "{face}"\n' * bool(face)
    mesh = loaded(tmp_path, f"[mesh]\n{shape}\n{TRANSIENT}{data}").mesh
    assert edge_at(mesh, 0.45, 0.45, *z) < edge_at(mesh, 0.9, 0.9, *z) / 3
