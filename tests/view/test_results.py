"""That each kind of result is drawn for what it has to say."""

import re
from dataclasses import replace

import numpy as np
import pytest
from made_up import lattice, made_up
from scipy.special import exp1
from support import TESTS

from matrixid import view
from matrixid.files import results
from matrixid.files.results.grid import Grid
from matrixid.inverse.records import Progress, Step
from matrixid.view import answer, canvas, ellipses, maps, pictures, series, surfaces, tiles, watch
from matrixid.view.body import Body
from matrixid.view.setup import setup

TILTED = np.array([[5.0, 4], [4, 5]])


def titles(picture):
    return [panel.title for row in picture.rows for panel in row]


def typed(stored, kind, per="cell"):
    stored.summary["settings"] |= {
        "coefficient": {"kind": kind, "per": per},
        "unbounded": None,
        "axisymmetric": False,
    }
    return stored


def one_tensor(Q, intervals=None, **summary):
    values, vectors = np.linalg.eigh(Q)
    zone = {"name": "domain", "Q": Q.tolist(), "principal": values[::-1].tolist(), "mean": 3.0}
    zone |= {"direction": vectors[:, -1].tolist(), "angle": 45.0, "ratio": 9.0, "statement": ""}
    zone |= {"intervals": intervals or {}, "anisotropic": True}
    zone["errors"] = {"noise": 0.001, "mesh": 0.034, "model": None}
    stored = made_up(len(Q), 2, Q=lambda x, _: np.tile(Q, (len(x), 1, 1)), zones=[zone], **summary)
    return typed(stored, "tensor", "domain")


def in_time(stored, places, times, model, window=0):
    """The first experiment alone, read at these places and times, in shuffled rows."""
    rows = np.random.default_rng(0).permutation(len(places) * len(times))
    (x, y), t = places[rows // len(times)].T, times[rows % len(times)]
    first = stored.summary["experiments"][0] | {"kind": "time series"}
    stored.summary["experiments"] = [first]
    stored.summary["settings"]["equation"] = {"storage": 1.0}
    stored.summary["wells"][0] |= {"start": 0, "stop": None}
    residual = np.where((x == places[-1, 0]) & (y == places[-1, 1]), 0.05, 0.001)
    fit = {"experiment": np.full(len(t), "a"), "x": x, "y": y, "t": t, "model": model(x, y, t)}
    fit |= {"u": fit["model"] + residual, "residual": residual, "sigma": np.full(len(t), 0.01)}
    return replace(stored, fit=fit | {"used": t >= window, "outlier": np.zeros(len(t), bool)})


def theis(x, y, t):
    return exp1(((x - 0.3) ** 2 + (y - 0.3) ** 2 + 1e-4) / (4 * t))


def coloured(image, colour):
    """The rows and columns of the pixels of a colour."""
    wanted = [int(colour[k : k + 2], 16) for k in (1, 3, 5)]
    return np.nonzero(abs(np.asarray(image, dtype=int) - wanted).max(axis=2) < 20)


def test_entries_that_say_nothing_are_left_out():
    even = typed(made_up(3, 2, Q=lambda x, _: (1 + x[:, :1, None]) * np.eye(3)), "isotropic")
    assert titles(pictures.components(Body(even))) == ["Q"]
    assert titles(pictures.components(Body(even, 2))) == ["Q", "true Q", "Q − true Q"]
    assert "true q33" in titles(pictures.components(Body(even, np.diag([1, 1, 2]))))
    layers = typed(made_up(Q=lambda x, _: (1 + x[:, :1, None]) * np.diag([1, 2])), "diagonal")
    assert titles(pictures.components(Body(layers))) == ["q11", "q22"]


def test_uncertainty_is_relative_to_each_entry():
    stored = made_up(
        3, 2, Q=lambda x, _: np.tile([[4, 0, 0.1], [0, 4, 0], [0.1, 0, 0.01]], (len(x), 1, 1))
    )
    spread = 100 * stored.cell_data["uncertainty_q11"]
    panels = {p.title: p.values for row in pictures.uncertainty(Body(stored)).rows for p in row}
    for name, size in {"q11": 4, "q33": 0.01, "q13": 0.2}.items():
        assert panels[f"uncertainty of {name}, %"] == pytest.approx(spread / size)


def test_one_tensor_is_an_ellipse_with_its_direction_and_the_root_of_its_ratio():
    ellipse, _ = pictures.components(Body(one_tensor(TILTED))).rows[0]
    down, right = coloured(ellipse.image, canvas.BLUE)
    assert np.ptp(right - down) / np.ptp(right + down) == pytest.approx(3, rel=0.05)


def test_a_turning_axis_is_not_called_z():
    summary = one_tensor(np.diag([9.0, 9, 1])).summary
    assert "1 along z and 9 across it" in answer.zones(summary)[0]
    summary["settings"]["coefficient"]["axis"] = ["x", "y", 0]
    assert "with 1 along the given axis" in answer.zones(summary)[0]


def test_a_wider_interval_shades_more_of_the_ellipse():
    def shaded(factor):
        body = Body(one_tensor(TILTED, {"principal1": [9 / factor, 9 * factor]}))
        return len(coloured(ellipses.one_tensor(body).rows[0][0].image, "#d3e0ee")[0])

    assert shaded(2) > 2 * shaded(1.05)


@pytest.mark.parametrize("Q", [TILTED, np.diag([9.0, 9, 1])])
def test_every_released_name_still_draws_one_tensor(Q):
    body = Body(one_tensor(Q), truth=1.1 * Q)
    for name in ("components", "directions", "uncertainty", ("surfaces", "slices")[len(Q) - 2]):
        assert tiles.image(pictures.named(name, body)).height > 200
    assert titles(pictures.components(body))[0] == ("Ellipse of Q", "Ellipsoid of Q")[len(Q) - 2]


@pytest.mark.parametrize("dim", [2, 3])
def test_only_the_surveyed_part_is_drawn_and_judged(dim):
    box = np.array([[0.1] * dim, [0.35] * dim])
    near = lambda x, _: np.where(x[:, :dim].max(axis=1) < 0.6, 1, 1e3)[:, None, None] * np.eye(dim)  # noqa: E731
    body = Body(typed(made_up(dim, 6, Q=near, surveyed=box.tolist()), "isotropic"))
    (panel,) = pictures.components(body).rows[0]
    assert surfaces.bounds(panel.surface.points) == pytest.approx(box)
    assert panel.scale.limits[1] < 2
    assert answer.tensor(body)[0] == "Q is about 1 throughout the surveyed part."
    for flat in [body.surface] if dim == 2 else [cut for _, _, cut in body.slices]:
        corners = flat.points[flat.faces]
        area = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
        assert area == pytest.approx(0.25**2)
    state = setup(body).rows[0][-1]
    assert state.values == pytest.approx(state.surface.points[:, 0])  # The made-up state is x.


def test_watching_frames_the_surveyed_part_of_an_isotropic_body():
    points, cells = lattice(3, 4)
    grid = Grid(points, cells, {"Q": np.tile(2 * np.eye(3), (len(cells), 1, 1))}, {})
    box = np.array([[0.1] * 3, [0.3] * 3])
    progress = Progress(Step(3, *[1] * 8), None, None, "isotropic", tuple(box))
    ((panel,),) = watch._picture(grid, progress).rows
    assert panel.title == "Q = 2, step 3"
    assert surfaces.bounds(panel.surface.points) == pytest.approx(box)


def test_the_setup_shows_a_condition_where_it_holds():
    heater = {"where": "'left'", "kind": "power", "area": 1, "inflow": 5, "experiments": ["a"]}
    stored = typed(made_up(n=4, conditions=[heater]), "tensor")
    x = stored.points[stored.cells, 0]
    stored.cell_data["condition"] = (x.sum(axis=1, keepdims=True) == x).astype(np.uint8)
    panel = setup(Body(stored)).rows[0][0]
    (edges,) = panel.lines.values()
    assert edges.shape == (4, 2, 2)
    assert not edges[..., 0].any()
    assert panel.legend["1. power on 'left'"] in panel.lines


def test_the_log_derivative_of_theis_is_its_exponential():
    t = np.geomspace(1, 1e4, 400)
    at, slope = series.log_derivative(t, exp1(1 / t))
    assert slope == pytest.approx(np.exp(-1 / at), rel=0.02)


def test_each_of_a_few_sensors_is_drawn_and_of_many_the_strongest_and_the_worst():
    places, times = np.random.default_rng(0).uniform(size=(99, 2)), np.geomspace(0.01, 10, 20)
    few = Body(in_time(made_up(n=2), places[:9], times, theis))
    assert sorted(np.concatenate(series._groups(few.records[0], 12))) == list(range(9))
    kinds = ["“a”, linear time", "“a”, log time", "“a”, log-derivative"]
    assert titles(series.series(few)) == kinds * 2
    (record,) = Body(in_time(made_up(n=2), places, times, theis)).records
    (chosen,) = series._groups(record, 12)
    assert record.places[chosen[0]] == pytest.approx(places[np.hypot(*(places - 0.3).T).argmin()])
    assert places[-1].tolist() in record.places[chosen].tolist()
    assert record.table["t"][record.of_sensor(98)] == pytest.approx(times)


def test_times_outside_the_window_are_set_apart():
    def grey(window):
        stored = in_time(made_up(n=2), np.ones((1, 2)), np.linspace(1, 10, 19), theis, window)
        image = np.asarray(series.series(Body(stored)).rows[0][0].image)
        return (image == 237).all(axis=2).sum(axis=0) > 100

    assert not grey(0).any()
    assert grey(7).sum() == pytest.approx(2 * grey(3.8).sum(), rel=0.1)


def test_only_fitted_readings_are_said_to_be_met():
    stored = in_time(made_up(n=2), np.ones((1, 2)), np.arange(1.0, 16), theis, window=6)
    assert "meets the 10 fitted of 15 readings" in answer.trust(Body(stored))[0]


def test_a_film_has_frames_at_its_true_aspect_and_no_sensor_marks():
    pixels = np.indices((20, 10)).reshape(2, -1).T / 20
    body = Body(in_time(made_up(n=2), pixels, np.arange(1.0, 10), lambda x, y, t: t * (x + 3 * y)))
    picture = maps.frames(body)
    assert titles(picture)[-3:] == ["“a”, t = 9", "model", "reading − model"]
    assert "sensors" not in body.marks
    frame = np.asarray(picture.rows[-1][0].image, dtype=int)[:-70]  # less the colour bar
    down, right = np.nonzero(np.ptp(frame, axis=2) > 40)
    assert np.ptp(right) / np.ptp(down) == pytest.approx(2, rel=0.02)
    down, right = coloured(frame, "#fcffa4")
    assert down.max() < 100 < 450 < right.min()  # The hottest pixel is at the top right.


def test_no_label_is_clipped():
    stored = made_up(
        3,
        2,
        Q=lambda x, _: -1.23456e-12 * (1e3 + x[:, :1, None]) * np.eye(3),
        size=3,
        origin=5.4e6,
        names=("W" * 40,),
    )
    for picture in (pictures.components(Body(stored)), maps.residuals(Body(stored))):
        image = np.array(tiles.tile(picture.rows[0][0]))
        image[2:-2, 2:-2] = 255
        assert image.min() > 240


def test_the_report_lists_parameters_errors_conditions_and_the_prior(tmp_path):
    heater = {"where": "'<b>'", "kind": "flux and transfer", "area": 0.125, "inflow": 7.25}
    stored = one_tensor(
        TILTED,
        parameters={"S<b>": {"value": 2e-4, "interval": [1e-4, 4e-4]}},
        correlations={"names": ["principal1", "S<b>"], "matrix": [[1, -0.97], [-0.97, 1]]},
        conditions=[heater | {"experiments": ["b"]}],
        prior={"kind": "matern", "length": [50.0, 5.0], "smoothness": 1.5, "sigma": 0.8},
    )
    view.write_pictures_and_report(stored, tmp_path)
    assert {each.stem for each in tmp_path.glob("*.png")} == {"coefficient", "setup", "residuals"}
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page
    words = " ".join(re.sub("<[^>]*>", " ", page).split())
    assert "S&lt;b&gt; 0.0002 0.0001 to 0.0004" in words
    assert "principal 1 1.00 −0.97" in words
    assert "domain 0.1% 3.4% – The mesh’s error is the largest. Refine" in words
    assert "flux (Neumann) and transfer (Robin) 0.125 7.25 b" in words
    assert (
        "Matérn Correlation length 50, 5 Smoothness ν 1.5 Standard deviation of ln Q 0.8" in words
    )


def test_a_result_of_the_first_release_is_drawn(tmp_path):
    view.write_pictures_and_report(results.read(TESTS / "stored/format-1/result"), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'alt="set-up"' in page
    assert "insulated" not in page  # It does not say what its conditions were.
