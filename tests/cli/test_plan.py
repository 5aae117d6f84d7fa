"""`matrixid plan`, from files to files."""

import csv
import re
from base64 import b64decode
from io import BytesIO

import pytest
from PIL import Image
from typer.testing import CliRunner

from matrixid import InputError
from matrixid.cli.app import app

PROBLEM = """
[mesh]
box = [[0, 0], [10, 10]]
cells = [12, 12]
[coefficient]
per = "domain"
prior = [[2, 0.5], [0.5, 1]]
[[boundary]]
value = 0
[[experiment]]
name = "<b>pump</b>"
wells = [{ at = [4, 5], rate = 1 }]
[data]
file = "readings.csv"
noise = 0.001
"""


def call(*words):
    return CliRunner().invoke(app, words, catch_exceptions=False).output


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(PROBLEM)
    (tmp_path / "readings.csv").write_text("x,y\n7,5\n2,2\n5,8\n7,2\n")
    return tmp_path


def rows(folder):
    with (folder / "plan/plan.csv").open() as stream:
        return list(csv.DictReader(stream))


def test_a_plan_before_any_reading(folder):
    assert "from the prior" in call("plan", "p.toml", "--sensors", "2", "--wells", "1")
    assert list(rows(folder)[0]) == ["kind", "x", "y", "variance_left"]
    assert [each["kind"] for each in rows(folder)] == ["sensor", "sensor", "well"]
    page = (folder / "plan/report.html").read_text()
    assert "2 more sensors and 1 more well" in page and "ratio of Q" in page
    embedded = [BytesIO(b64decode(each)) for each in re.findall('base64,([^"]*)', page)]
    assert len(embedded) == 3
    for picture in (folder / "plan/plan.png", *embedded):
        assert len(Image.open(picture).convert("RGB").getcolors(10**6)) > 100
    call("plan", "p.toml", "--sensors", "0")
    assert rows(folder) == []


def test_a_plan_from_a_result_with_listed_candidates(folder):
    call("simulate", "p.toml", "--coefficient", "1.5", "--noise", "0.001")
    (folder / "out/readings.csv").replace(folder / "readings.csv")
    call("run", "p.toml", "--no-report")
    (folder / "places.csv").write_text("name;X (m);Y (m)\nbarn;2,5;8\ngate;8;8,5\n")
    options = "plan", "p.toml", "--result", "out", "--sensors", "2", "--candidates", "places.csv"
    assert "from the fit" in call(*options)
    assert {(each["x"], each["y"]) for each in rows(folder)} == {("2.5", "8.0"), ("8.0", "8.5")}
    (folder / "p.toml").write_text(PROBLEM.replace("rate = 1", "rate = 2"))
    with pytest.raises(InputError, match="out is the result of another problem"):
        call(*options)
