"""The commands, from outside."""

import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from small_runs import BODY, DATA, distance, paper_steps, summary, write_problem
from support import matrixid, python_command, run_python

from matrixid.files import results

NUMBERS = {"result.vtu", "summary.json", "history.csv", "fit.csv", "checkpoint.npz", ".matrixid"}
NO_DISPLAY = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}


def imported(done):
    return set(re.findall(r"^import time:.*\| +(\w+)$", done.stderr, re.MULTILINE))


@pytest.fixture(scope="module")
def lean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lean")
    arguments = ("run", write_problem(folder), "--out", folder / "out", "--no-report")
    done = run_python("-X", "importtime", "-m", "matrixid", *arguments)
    assert done.returncode == 0, done.stderr[-3000:]
    return folder, done


def test_help_lists_every_command_without_loading_the_numerics():
    done = run_python("-X", "importtime", "-m", "matrixid", "--help")
    commands = re.findall(r"^  (\w+)  ", done.stdout, re.MULTILINE)
    assert set(commands) == {"run", "check", "simulate", "demo", "paper", "plot", "plan"}
    assert "typer" in imported(done)
    assert not imported(done) & {"numpy", "dolfinx", "pydantic"}


def test_no_report_writes_the_numbers_and_loads_no_drawing_library(lean):
    folder, done = lean
    assert {path.name for path in (folder / "out").iterdir()} == NUMBERS
    assert "dolfinx" in imported(done)
    assert not imported(done) & {"pyvista", "vtkmodules", "matplotlib", "meshio", "jinja2"}


def test_two_ranks_give_the_same_answer_and_one_plain_log(lean, tmp_path):
    folder, _ = lean
    done = matrixid("run", folder / "problem.toml", "--out", tmp_path, "--no-report", ranks=2)
    assert done.returncode == 0, done.stderr
    assert distance(tmp_path, folder / "out") < 1e-3
    steps = re.findall(r"^iteration +(\d+)  misfit \S+  step \S+ +time ", done.stdout, re.MULTILINE)
    assert len(steps) == len(set(steps)) > 1
    assert done.stdout.count("Status:") == 1
    assert "\x1b" not in done.stdout
    one, two = results.read(folder / "out"), results.read(tmp_path)
    for column in ("experiment", "x", "y", "u"):
        assert np.array_equal(one.fit[column], two.fit[column])
    assert two.summary["command"].startswith("mpirun -n 2 matrixid run ")


def run_on_a_terminal(folder, *streams):
    """Take five steps with the named streams on a terminal; return the status and the screen."""
    problem = write_problem(folder, paper_steps(5))
    screen, terminal = pty.openpty()
    command = python_command("-m", "matrixid", "run", problem, "--out", folder, "--no-report")
    ends = {"stderr": subprocess.DEVNULL} | dict.fromkeys(streams, terminal)
    process = subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **ends)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # the end of a terminal's output
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    return process.wait(), shown


def test_a_terminal_gets_one_changing_line_and_an_unfinished_run_status_3(tmp_path):
    status, shown = run_on_a_terminal(tmp_path, "stdout", "stderr")
    assert status == 3
    (line,) = [line for line in shown.split(b"\n") if b"misfit" in line and b"time" in line]
    assert line.count(b"\riteration") >= 5
    assert b"NOT converged" in shown
    assert summary(tmp_path)["converged"] is False


def test_a_launcher_that_makes_only_stdout_a_terminal_gets_plain_lines(tmp_path):
    _, shown = run_on_a_terminal(tmp_path, "stdout")
    assert sum(line.startswith(b"iteration") for line in shown.split(b"\n")) == 5
    assert b"\x1b" not in shown


def test_watch_validate_and_the_report_on_two_ranks_then_plot(tmp_path):
    out, again = tmp_path / "out", tmp_path / "again"
    options = ("--out", out, "--watch", "--validate")
    problem = write_problem(tmp_path, "[penalty]\nweight = 10\n[solver]\ntolerance = 1e-2\n")
    done = matrixid("run", problem, *options, ranks=2, env=NO_DISPLAY)
    assert done.returncode == 0, done.stderr
    assert {"coefficient.png", "report.html", "watch.gif"} <= {each.name for each in out.iterdir()}
    assert summary(out)["validation"]["rms"] > 0
    assert np.isfinite(results.read(out).fit["predicted"]).any()
    done = matrixid("plot", out, "--out", again)
    assert done.returncode == 0, done.stderr
    assert (again / "coefficient.png").read_bytes() == (out / "coefficient.png").read_bytes()


@pytest.mark.parametrize("ranks", [1, 2])
def test_run_recovers_what_simulate_was_given(tmp_path, ranks):
    (tmp_path / "body.toml").write_text(BODY)
    (tmp_path / "problem.toml").write_text(BODY + DATA + '[coefficient]\nper = "domain"\n')
    options = {"cwd": tmp_path, "ranks": ranks}
    given = ("--coefficient", "[[2,0.5],[0.5,1]]", "--noise", "0.1%", "--seed", 3, "--refine", 1)
    done = matrixid("simulate", "body.toml", *given, "--out", ".", **options)
    assert done.returncode == 0, done.stderr
    done = matrixid("run", "problem.toml", "--no-report", **options)
    assert done.returncode == 0, done.stderr
    (zone,) = summary(tmp_path / "out")["zones"]
    np.testing.assert_allclose(zone["Q"], [[2, 0.5], [0.5, 1]], atol=0.15)


def test_simulate_takes_a_result_and_gives_back_its_model(lean, tmp_path):
    folder, _ = lean
    given = ("--coefficient", folder / "out" / "result.vtu", "--noise", 0, "--out", tmp_path)
    done = matrixid("simulate", folder / "problem.toml", *given)
    assert done.returncode == 0, done.stderr
    simulated = np.genfromtxt(tmp_path / "readings.csv", delimiter=",", names=True)["u"]
    np.testing.assert_allclose(simulated, results.read(folder / "out").fit["model"], atol=1e-6)


@pytest.mark.parametrize(("file", "ranks"), [("problem.toml", 1), ("out/result.vtu", 2)])
def test_check_answers_in_json(lean, file, ranks):
    done = matrixid("check", lean[0] / file, "--json", ranks=ranks)
    facts = json.loads(done.stdout)
    assert (facts["dimension"], facts["cells"], facts["vertices"]) == (2, 144, 91)
    assert facts["volume"] == pytest.approx(2)
    assert all(isinstance(name, str) for name in facts["groups"])


def test_names_stay_text_on_a_terminal(tmp_path):
    problem = write_problem(tmp_path)
    problem.write_text(problem.read_text().replace("along", "\\u001b[2Jå[bold]"))
    readings = tmp_path / "readings.csv"
    readings.write_text(readings.read_text().replace("along", "\x1b[2Jå[bold]"))
    done = matrixid("check", problem, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "\\x1b[2J\\xe5[bold]: full field, readings 91" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause", "ranks"),
    [
        ("run absent.toml", "absent.toml", 1),
        ("run misspelt.toml", "'weight'", 2),
        ("run problem.toml --out /proc/matrixid", "cannot write there", 1),
        ("run problem.toml --out readings.csv", "cannot write there", 2),
        ("run problem.toml --outt x", "--outt", 2),
        ("check readings.csv", "readings.csv", 2),
        ("simulate problem.toml --coefficient [[1,2],[3,4]]", "symmetric", 2),
        ("simulate problem.toml --coefficient 1 --noise lots", "noise", 1),
        ("plot .", "summary.json", 2),
    ],
)
def test_bad_input_gets_one_message_and_status_2(tmp_path, arguments, cause, ranks):
    text = write_problem(tmp_path).read_text()
    (tmp_path / "misspelt.toml").write_text(text + "[penalty]\nwieght = 1\n")
    done = matrixid(*arguments.split(), ranks=ranks, cwd=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr
    assert done.stderr.count("Error:") == 1
    assert "Traceback" not in done.stderr
    assert "iteration" not in done.stdout
