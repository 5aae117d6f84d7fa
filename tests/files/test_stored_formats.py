"""Files that earlier versions wrote must still open.

`stored/make.sh` made them. `format-1-sensors` is from the release 67b3f2a itself.
"""

import shutil

import numpy as np
import pytest
from small_runs import identify
from support import TESTS

from matrixid import api
from matrixid.cli.run import solve
from matrixid.files import checkpoint, results
from matrixid.files.results.stored import FORMAT

EXAMPLES = sorted((TESTS / "stored").glob("format-*"))


@pytest.fixture(params=EXAMPLES, ids=lambda folder: folder.name)
def example(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "example")


def test_the_current_formats_have_an_example():
    assert TESTS / "stored" / f"format-{max(FORMAT, checkpoint.FORMAT)}" in EXAMPLES


def test_a_stored_result_opens_and_is_drawn(example):
    from matrixid.api import draw

    stored = results.read(example / "result")
    assert stored.summary["converged"]
    assert len(stored.history["objective"]) == stored.summary["iterations"]
    assert set(stored.fit["experiment"]) == set(stored.point_data) == {"bent", "heated", "fed"}
    np.testing.assert_allclose(stored.Q.mean(axis=0), [[2, 0.5], [0.5, 1]], atol=0.3)
    draw(stored, example)
    assert "heated" in (example / "report.html").read_text(encoding="utf-8")


def test_a_stored_checkpoint_goes_on_to_the_stored_answer(example):
    steps = []
    options = {"checkpoint": example / "interrupted", "resume": True, "callback": steps.append}
    result = identify(example / "problem.toml", **options)
    assert result.converged
    assert steps[0].step.iteration == 3
    result.save(example / "resumed", report=False)
    found, stored = results.read(example / "resumed"), results.read(example / "result")
    # Loose, since a later version may choose the weight better.
    assert np.linalg.norm(found.Q - stored.Q) < 0.1 * np.linalg.norm(stored.Q)


def test_a_checkpoint_on_a_mesh_that_ignored_a_narrow_source_resumes(tmp_path):
    (tmp_path / "readings.csv").write_text("x,y,u\n0.2,0.5,0.06\n0.7,0.7,0.05\n0.5,0.3,0.08\n")
    (path := tmp_path / "problem.toml").write_text(
        '[mesh]\nbox = [[0, 0], [1, 1]]\nsize = 0.2\n[coefficient]\nper = "domain"\n'
        '[data]\nfile = "readings.csv"\n[[boundary]]\nvalue = 0\n'
        '[[experiment]]\nsource = "400 * exp(-((x - 0.5)^2 + (y - 0.55)^2) / 8e-4)"\n'
    )
    earlier = api.identify(api.load(path, resolve=False), checkpoint=tmp_path / "out")
    assert api.check(api.load(path)).cells > earlier.review.cells
    resumed = solve(path, tmp_path / "out", resume=True, report=False)
    assert resumed.review.cells == earlier.review.cells
