"""The demos: blind, editable, and the same on any number of ranks."""

import json

import numpy as np
import pytest
from demo_results import assert_finds_the_truth
from support import matrixid as command_line

import matrixid
from matrixid.cli.demo import demo
from matrixid.cli.demos import DEMOS, inputs
from matrixid.files import results
from matrixid.view.body import Body


def share_of_error_left(name, folder):
    """The result's error, over that of the best uniform tensor that the truth itself gives."""
    body = Body(results.read(folder), inputs.script(name).truth)
    uniform = np.tensordot(body.shares, body.truth, 1)
    squares = [body.shares @ ((Q - body.truth) ** 2).sum(axis=(1, 2)) for Q in (body.Q, uniform)]
    return np.sqrt(squares[0] / squares[1])


def test_the_demos_are_listed_and_a_wrong_name_gets_a_suggestion(capsys):
    demo()
    lines = capsys.readouterr().out.splitlines()[: len(DEMOS)]
    assert [line.split()[0] for line in lines] == list(DEMOS)
    with pytest.raises(matrixid.InputError, match="Did you mean 'plate'"):
        demo("plates")


def test_the_plate_runs_on_two_ranks_and_shows_its_truth(tmp_path):
    out = tmp_path / "my plate"
    done = command_line("demo", "plate", "--out", out, ranks=2)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Report:") == 1
    assert share_of_error_left("plate", out) < 0.25
    assert 'alt="true q12"' in (out / "report.html").read_text(encoding="utf-8")
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert set(summary["inputs"]) == {"problem.toml", "readings.csv"}
    assert summary["settings"]["coefficient"]["prior"] is None
    assert 0.5 < summary["chi2"] < 1.5
    inputs.write("plate", tmp_path)
    assert (tmp_path / "readings.csv").read_bytes() == (out / "readings.csv").read_bytes()


@pytest.mark.parametrize(
    "name",
    ["bracket", "tank", *(pytest.param(n, marks=pytest.mark.slow) for n in ("aquifer", "block"))],
)
def test_the_demo_finds_most_of_what_varies(name, tmp_path):
    inputs.write(name, tmp_path)
    result = matrixid.identify(matrixid.load(tmp_path / "problem.toml"), uncertainty=False)
    result.save(tmp_path, report=False)
    assert result.converged
    assert 0.3 < result.chi2 < 1.5
    assert share_of_error_left(name, tmp_path) < 0.6


@pytest.mark.parametrize(
    "name",  # the slow ones are also run by their tutorials
    ["battery", *(pytest.param(n, marks=pytest.mark.slow) for n in ("pumping-test", "laser-spot"))],
)
def test_the_transient_demo_finds_its_tensor_and_parameters(name, tmp_path, capsys):
    demo(name, tmp_path)
    assert "Truth:" in capsys.readouterr().out
    assert_finds_the_truth(name, tmp_path)


@pytest.mark.parametrize("name", ["aquifer", "block"])
def test_the_larger_demos_write_inputs_that_check_accepts(name, tmp_path):
    demo(name, tmp_path, no_run=True)
    assert not matrixid.check(matrixid.load(tmp_path / "problem.toml")).warnings
    assert not (tmp_path / "result.vtu").exists()


@pytest.mark.parametrize("file", ["problem.toml", "readings.csv", "bracket.msh"])
def test_a_demo_replaces_its_own_files_but_never_an_edited_one(file, tmp_path):
    inputs.write("bracket", tmp_path)
    inputs.write("bracket", tmp_path)
    (tmp_path / file).write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    with pytest.raises(matrixid.InputError, match=f"{file}.*matrixid run"):
        inputs.write("bracket", tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before
