"""What the report says, and how it lies in a browser."""

import re
from dataclasses import replace

import numpy as np
import pytest
from browser import measure, needs_chromium
from made_up import made_up

from matrixid import view
from matrixid.view import answer, charts, text
from matrixid.view.body import Body

MARKUP = '<script>document.title="run"</script><img src=x>$\\bad{$'
LONG = "a_name_without_any_space_" * 8
ZONE = {
    "name": MARKUP,
    "Q": [[2.5, -0.866], [-0.866, 1.5]],
    "principal": [3.0, 1.0],
    "mean": 1.732,
    "direction": [0.866, -0.5],
    "angle": -30.0,
    "ratio": 3.0,
    "intervals": {"mean": [1.7319, 1.7322], "q11": [2.4, 2.6], "angle": [None, None]},
    "anisotropic": True,
    "statement": "The anisotropy is significant.",
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    stored = made_up(
        n=4,
        names=(MARKUP, LONG, "水\x07"),
        converged=False,
        warnings=[f"Look out for {MARKUP}.", LONG],
        notes=[MARKUP],
        zones=[ZONE, {**ZONE, "name": LONG, "mean": 5.0}],
        inputs={MARKUP: "ab" * 32, LONG: "cd" * 32},
        command=f"matrixid run {LONG}.toml",
    )
    view.write_pictures_and_report(stored, folder)
    return folder / "report.html"


def test_the_report_is_one_file_that_leads_with_the_answer_and_the_warnings(report):
    page = report.read_text(encoding="utf-8")
    pictures = {"coefficient", "surfaces", "directions", "uncertainty", "setup", "residuals"}
    assert {path.stem for path in report.parent.glob("*.png")} == pictures
    assert {link[:5] for link in re.findall(r' src="([^"]*)', page)} == {"data:"}
    assert {link[0] for link in re.findall(r' href="([^"]*)', page)} == {"#"}
    landmarks = ["Across 2 zones", "did not converge", "Look out for", "<img alt"]
    landmarks += [f'id="{name}"' for name in ("uncertainty", "fit", "convergence", "weight")]
    landmarks += ["It was made up.", "matrixid run", "ab" * 32, "0.1.0"]
    places = [re.sub(r"base64,[^\"]*", "", page).index(landmark) for landmark in landmarks]
    assert places == sorted(places)
    assert "<script" not in page
    assert "\x07" not in page


@needs_chromium
def test_the_report_fits_a_desktop_and_a_phone(report, tmp_path):
    function = """page => ({
        overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
        broken: [...page.images].filter(image => !image.naturalWidth).length,
        narrowest: Math.min(...[...page.images].filter(i => i.checkVisibility()).map(i => i.width)),
        rows: new Set([...page.images].slice(0, 3).map(image => image.offsetTop)).size,
        title: page.title,
        warning: page.querySelector("#warnings li").innerText,
    })"""
    desktop, phone = measure(report, (1280, 375), function, tmp_path)
    assert (desktop["rows"], phone["rows"]) == (1, 3)
    for seen in (desktop, phone):
        assert (seen["overflow"], seen["broken"], seen["title"]) == (0, 0, "matrixid report")
        assert seen["narrowest"] > 260
        assert seen["warning"] == f"Look out for {MARKUP}."


@pytest.mark.filterwarnings("error")
def test_a_bare_result_still_gets_a_report(tmp_path):
    """No steps, no noise, no weight, no uncertainty, an exact fit and a singular tensor."""
    empty = {"chi2": None, "noise": None, "noise_stated": False, "weight": 0, "weight_curve": []}
    stored = made_up(n=1, Q=lambda x, dim: np.tile(np.diag([1.0, 0]), (len(x), 1, 1)), **empty)
    del stored.cell_data["determined"]
    stored.fit["sigma"][:], stored.fit["residual"][:] = np.nan, 0
    view.write_pictures_and_report(replace(stored, history={}), tmp_path)
    words = re.sub(r"base64,[^\"]*", "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "No uncertainty was estimated" in words
    assert not re.search(r"\b(nan|None)\b", words)


def test_the_answer_weighs_cells_by_their_size():
    stored = made_up(
        n=10, Q=lambda x, dim: np.where(x[:, :1, None] < 0.7, 1, 4) * np.diag([1, 9.0])
    )
    stored.points[:, 0] **= 4  # seven tenths of the cells now fill under a quarter of the body
    sentences = " ".join(answer.tensor(Body(stored)))
    assert "typically 12, and between 3 and 12" in sentences
    assert "9 times easier" in sentences
    assert "mostly along y" in sentences


def test_one_tensor_is_told_with_its_interval_and_direction():
    cell = view.summary_html(made_up(n=1, zones=[ZONE], warnings=[MARKUP]).summary)
    assert "1.73 (95% interval: 1.7319 to 1.7322)" in cell
    assert "3 and 1, with the largest 30° clockwise from x" in cell
    assert "<script" not in cell


def test_the_fit_is_judged_against_the_stated_noise():
    good, poor = (answer.fit(made_up(n=1, chi2=chi2).summary)[0] for chi2 in (1, 4))
    assert good.endswith("so noise explains the misfit.")
    assert poor.endswith("2.00 times the stated noise.")


def test_thinning_many_readings_keeps_the_worst():
    residual = np.random.default_rng(0).normal(size=10**6)
    residual[123_456] = -50
    dots = charts.dots(residual)
    assert len(dots) < 10**4
    assert 123_456 in dots


def test_numbers_read_well_in_any_units():
    written = [text.number(v) for v in (-0.0, 1234.5, -2.5e-12, 3e7, 0.02449, None)]
    assert written == ["0", "1,230", "−2.5e−12", "3e7", "0.0245", "–"]
    assert text.coordinate(5_400_123.456, 100) == "5400123"
    assert text.coordinate(3.14159e-6, 1e-5) == "3.1e−06"
