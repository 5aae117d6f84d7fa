"""What the pictures show, down to their pixels."""

import os
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from made_up import lattice, made_up, swirl
from matplotlib import rc_context
from matplotlib.colors import LogNorm, SymLogNorm
from PIL import Image
from support import TESTS, run_python

from matrixid import InputError, view
from matrixid.view import painting, pictures, scales, surfaces, tiles
from matrixid.view.body import Body
from matrixid.view.panels import Panel


def titles(picture):
    return [[panel.title for panel in row] for row in picture.rows]


@pytest.fixture(params=["_by_pyvista", "_by_matplotlib"])
def render(request):
    if request.param == "_by_pyvista" and painting.plotter() is None:
        pytest.skip("no OpenGL")
    return getattr(painting, request.param)


@pytest.mark.parametrize(("size", "origin"), [(1, 0), (1e-6, 0), (10, 5.4e6)])
def test_each_place_has_the_colour_of_its_value(render, size, origin):
    points, cells = lattice(2, 2)
    x, y, _ = points[cells].mean(axis=1).T
    values = (x > 0.5) + 2.0 * (y > 0.5)
    scale = scales.sequential(values)
    image = render(Panel("", surfaces.whole(points * size + origin, cells), values, scale))
    quarters = image[[630, 630, 210, 210], [200, 620, 200, 620]].astype(int)
    assert abs(quarters[:, :3] - scale.rgb(np.arange(4.0))).max() <= 1
    assert (image[3:-3, 3:-3, 3] == 255).all()


def test_both_renderers_see_a_solid_alike():
    if painting.plotter() is None:
        pytest.skip("no OpenGL")
    panel = pictures.components(Body(made_up(3, 6))).rows[0][0]
    one, other = painting._by_pyvista(panel).astype(int), painting._by_matplotlib(panel)
    either = (one[..., 3] > 0) | (other[..., 3] > 0)
    assert 0.2 < either.mean() < 0.8
    assert (abs(one - other).max(axis=-1)[either] <= 2).mean() > 0.85


def test_drawing_shares_pyvista_with_the_user():
    if painting.plotter() is None:
        pytest.skip("no OpenGL")
    panel = pictures.components(Body(made_up(n=2))).rows[0][0]
    before = painting.paint(panel)
    own = pyvista.Plotter(off_screen=True, window_size=[50, 50])
    own.add_mesh(pyvista.Sphere())
    own.screenshot()
    assert (painting.paint(panel) == before).all()
    pyvista.close_all()
    assert (painting.paint(panel) == before).all()


def test_entries_stand_side_by_side_with_truth_and_difference():
    stored = made_up()
    picture = pictures.components(Body(stored, lambda x: np.moveaxis(swirl(x.T), 0, -1) / 1.25))
    assert titles(picture)[:2] == [["q11", "q12", "q22"], ["true q11", "true q12", "true q22"]]
    found, true, difference = (row[1] for row in picture.rows)
    assert found.values == pytest.approx(stored.cell_data["q12"])
    assert difference.values == pytest.approx(0.2 * found.values)
    assert found.scale is true.scale
    assert found.scale.shares(np.zeros(1)) == 0.5 == difference.scale.shares(np.zeros(1))
    assert "25%" in picture.caption


def test_a_solid_shows_six_entries_on_three_cuts():
    body = Body(made_up(3, 4))
    assert titles(pictures.components(body)) == [["q11", "q22", "q33"], ["q12", "q13", "q23"]]
    assert len(pictures.slices(body).rows) == 6
    for _, _, cut in body.slices:
        corners = cut.points[cut.faces]
        assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(1)


def test_high_contrast_gets_logarithmic_scales():
    steep = made_up(Q=lambda x, dim: swirl(x) * 10 ** (6 * x[:, 1, None, None] - 12))
    q11, q12, _ = pictures.components(Body(steep)).rows[0]
    assert isinstance(q11.scale.norm, LogNorm)
    assert isinstance(q12.scale.norm, SymLogNorm)
    assert q12.scale.shares(np.zeros(1)) == pytest.approx(0.5)
    assert not isinstance(pictures.components(Body(made_up())).rows[0][0].scale.norm, LogNorm)


def test_a_stray_cell_does_not_take_over_the_scale():
    values = np.append(np.linspace(1, 2, 2000), 15)
    assert scales.sequential(values).limits[1] < 2.1
    assert scales.sequential(values, trim=False).limits[1] == 15


def test_only_poorly_determined_cells_fade():
    panel = pictures.components(Body(made_up())).rows[0][0]
    changed = (panel.colours() != replace(panel, determined=None).colours()).any(axis=1)
    assert changed[panel.determined < 0.2].all()
    assert not changed[panel.determined >= 0.3].any()


def test_wells_and_sensors_are_marked_but_full_fields_are_not():
    stored = made_up(readings=30)
    assert {kind: len(at) for kind, at in Body(stored).marks.items()} == {"wells": 1, "sensors": 30}
    stored.summary["experiments"][0]["kind"] = "full field"
    assert len(Body(stored).marks["sensors"]) == 15


def test_ellipses_stay_out_of_holes_and_take_the_cell_under_them():
    points, cells = lattice(2, 20)
    cells = cells[abs(points[cells].mean(axis=1)[:, :2] - 0.5).max(axis=1) > 0.25]
    places, under = surfaces.whole(points, cells).lattice
    assert len(places) == 15**2 - 7**2
    assert abs(points[cells[under]].mean(axis=1)[:, :2] - places).max() < 1 / 20


def test_an_ellipse_is_long_in_the_direction_of_easy_flow():
    rising = made_up(Q=lambda x, dim: np.tile([[50.0, 49], [49, 50]], (len(x), 1, 1)))
    panel = replace(pictures.directions(Body(rising)).rows[0][1], determined=None)
    panel = replace(panel, scale=scales.between(0, 1000, "Greys"))
    ink = np.asarray(tiles.tile(panel).convert("L"))[80:440, 110:490] < 90
    up_right, up_left = ink[5:, :-5] & ink[:-5, 5:], ink[5:, 5:] & ink[:-5, :-5]
    assert up_right.sum() > 5 * up_left.sum()


def test_show_writes_a_file_or_says_what_is_wrong(tmp_path, monkeypatch, capsys):
    stored = made_up(n=2)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYVISTA_OFF_SCREEN", "true")
    (tmp_path / "coefficient.png").write_text("mine")
    assert Image.open(view.show(stored)).width > 1000
    assert (tmp_path / "coefficient.png").read_text() == "mine"
    assert "coefficient-2.png" in capsys.readouterr().err
    for options, message in [
        ({"picture": "surface"}, "Did you mean 'surfaces'"),
        ({"picture": "slices"}, "2D body"),
        ({"truth": np.eye(3)}, "2×2 matrix"),
        ({"file": "picture.doc"}, r"ends in \.png"),
    ]:
        with pytest.raises(InputError, match=message):
            view.show(stored, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("raised", [False, True])
def test_any_fields_are_drawn_whatever_their_names_and_the_users_settings(tmp_path, raised):
    points, cells = lattice(2, 4)
    row = {r"$\nonsense{$ 水" + "\x1b": points[:, 0] - 0.5, "zero": np.zeros(len(cells))}
    with rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        view.draw_fields(points, cells, [row], tmp_path / "fields.png", raised=raised)
    image = np.asarray(Image.open(tmp_path / "fields.png"), dtype=int)
    assert (image[0, 0] == 255).all()
    blueness = (image[..., 2] - image[..., 0])[:450, :540].sum(axis=0)
    assert blueness.argmax() < blueness.argmin()


def test_without_opengl_there_are_still_pictures_and_a_note(tmp_path):
    nothing = {"__EGL_VENDOR_LIBRARY_FILENAMES": "/absent", "LD_LIBRARY_PATH": str(tmp_path)}
    for library in ("libOSMesa.so", "libOSMesa.so.8", "libOSMesa.so.6"):
        (tmp_path / library).touch()
    environment = {k: v for k, v in os.environ.items() if k != "DISPLAY"} | nothing
    script = "import sys, made_up, matrixid.view as v; v.show(made_up.made_up(), file=sys.argv[1])"
    done = run_python("-c", script, tmp_path / "q.png", cwd=TESTS, env=environment)
    assert done.returncode == 0
    (note,) = done.stderr.splitlines()
    assert "apt install libegl1" in note
    assert len(Image.open(tmp_path / "q.png").getcolors(10**6)) > 500
