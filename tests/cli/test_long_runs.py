"""No signal, kill, full disk or bug loses a run or harms an earlier one."""

import gc
import os
import select
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from small_runs import distance, files, identify, paper_steps, summary, write_problem
from support import TESTS, matrixid, python_command, run_python

from matrixid import InputError
from matrixid.files import results

TROUBLED = TESTS / "troubled_run.py"


def run_arguments(problem, out):
    return ("run", problem, "--out", out, "--no-report")


@contextmanager
def under_way(*arguments, ranks=1):
    """A run that has made its third step."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(python_command(*arguments, ranks=ranks), **pipes) as process:
        try:
            steps = (line.split()[:2] for line in process.stdout)
            assert ["iteration", "3"] in steps, process.stderr.read()
            yield process
        finally:
            process.kill()


def assert_resumes_to_the_same_steps(folder, out):
    """Go on from the checkpoint for 20 steps, and compare with as many in one go."""
    first = []

    def stop(progress):
        first.append(progress.step.iteration)
        raise StopIteration

    with suppress(StopIteration):
        identify(folder / "problem.toml", checkpoint=out, resume=True, callback=stop)
    assert first[0] > 2
    problem = write_problem(folder, paper_steps(first[0] + 20))
    resumed, straight = identify(problem, checkpoint=out, resume=True), identify(problem)
    assert len(resumed.history) == len(straight.history)
    np.testing.assert_allclose(resumed.Q.x.array, straight.Q.x.array, atol=1e-8)


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("straight")
    identify(write_problem(folder)).save(folder / "out", report=False)
    return folder


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGINT, 1), (signal.SIGTERM, 2)])
def test_a_signal_leaves_a_checkpoint_and_status_130(tmp_path, number, ranks):
    arguments = run_arguments(write_problem(tmp_path, paper_steps(10**7)), tmp_path / "out")
    with under_way("-m", "matrixid", *arguments, ranks=ranks) as process:
        if ranks > 1 and MPI.get_vendor()[0] == "Open MPI":  # its mpirun would kill the ranks
            subprocess.run(["pkill", "-TERM", "-P", str(process.pid)], check=True)
        else:
            process.send_signal(number)
        _, errors = process.communicate(timeout=100)
    assert process.returncode == 130, errors
    assert errors.count("--resume") == 1
    assert "Traceback" not in errors
    assert_resumes_to_the_same_steps(tmp_path, tmp_path / "out")


def test_resuming_on_other_ranks_reaches_the_same_weight_and_answer(straight, tmp_path):
    arguments = (*run_arguments(straight / "problem.toml", tmp_path), "--resume")
    steps = summary(straight / "out")["iterations"]
    for stop, ranks in ((steps // 3, 2), (2 * steps // 3, 1)):
        done = run_python(TROUBLED, f"sigterm={stop}", *arguments, ranks=ranks)
        assert done.returncode == 130, done.stderr
    done = matrixid(*arguments, ranks=2)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout.split("\niteration")[1].split()[0]) == stop + 1
    assert summary(tmp_path)["weight"] == pytest.approx(summary(straight / "out")["weight"], 1e-2)
    assert distance(tmp_path, straight / "out") < 1e-3


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))]
)
def test_kill_9_while_checkpointing_after_every_step(tmp_path, seed):
    problem, out = write_problem(tmp_path, paper_steps(3)), tmp_path / "out"
    identify(problem).save(out, report=False)
    earlier = files(out)
    write_problem(tmp_path, paper_steps(10**7))
    with under_way(TROUBLED, "checkpoint-always", *run_arguments(problem, out)) as process:
        time.sleep(np.random.default_rng(seed).uniform(0, 0.3))
        process.kill()
    assert earlier.items() <= files(out).items()
    assert_resumes_to_the_same_steps(tmp_path, out)


@pytest.mark.slow
def test_kill_9_while_a_form_is_compiled(straight, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    arguments = (*run_arguments(straight / "problem.toml", tmp_path / "out"), "--resume")
    with subprocess.Popen(python_command("-m", "matrixid", *arguments)) as process:
        while process.poll() is None and not any(tmp_path.glob("fenics/*.c")):
            time.sleep(0.002)
        process.kill()
    assert any(tmp_path.glob("fenics/*.c"))
    assert not any(tmp_path.glob("fenics/*.cached"))
    done = matrixid(*arguments)
    assert done.returncode == 0, done.stderr


def test_a_second_run_into_one_folder_is_refused_while_the_first_lasts(tmp_path):
    arguments = run_arguments(write_problem(tmp_path, paper_steps(10**7)), tmp_path / "out")
    with under_way("-m", "matrixid", *arguments) as first:
        first.send_signal(signal.SIGSTOP)  # It keeps its claim, and leaves the core to the others.
        write_problem(tmp_path, paper_steps(2))
        second = matrixid(*arguments, ranks=2)
        with pytest.raises(InputError, match="another run is writing there"):
            identify(tmp_path / "problem.toml", checkpoint=tmp_path / "out")
        with pytest.raises(InputError, match="another run is writing there"):
            identify(tmp_path / "problem.toml").save(tmp_path / "out")
        assert first.poll() is None
    assert second.returncode == 2
    assert second.stderr.count("another run is writing there") == 1
    assert "iteration" in matrixid(*arguments).stdout


def test_changed_readings_are_refused_and_nothing_is_lost(tmp_path):
    problem, out = write_problem(tmp_path, paper_steps(3)), tmp_path / "out"
    identify(problem, checkpoint=out).save(out, report=False)
    earlier, readings = files(out), tmp_path / "readings.csv"
    readings.write_text(readings.read_text().rstrip() + "\nheated,1,0.5,0.3\n")
    done = matrixid(*run_arguments(problem, out), "--resume", ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("Changed since: the readings") == 1
    assert files(out) == earlier
    with pytest.raises(InputError, match="checkpoint="):
        identify(problem, resume=True)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_leaves_the_earlier_results(tmp_path, ranks):
    problem, out = write_problem(tmp_path, paper_steps(3)), tmp_path / "out"
    identify(problem, checkpoint=out).save(out, report=False)
    earlier = files(out)
    write_problem(tmp_path, paper_steps(6))
    done = run_python(TROUBLED, "full", *run_arguments(problem, out), ranks=ranks)
    assert done.returncode == 2
    assert done.stderr.count("Error:") == 1
    assert "Free some space" in done.stderr
    assert "Traceback" not in done.stderr
    assert files(out) == earlier


@pytest.mark.parametrize(("trouble", "status"), [("drawing-fails", 0), ("drawing-crashes", -9)])
def test_a_failure_to_draw_leaves_the_numbers(straight, tmp_path, trouble, status):
    done = run_python(TROUBLED, trouble, "run", straight / "problem.toml", "--out", tmp_path)
    assert done.returncode == status
    assert status or "drawing failed" in done.stderr
    assert distance(tmp_path, straight / "out") < 1e-6


def test_new_numbers_take_old_pictures_away_but_no_file_of_the_user(tmp_path):
    result = identify(write_problem(tmp_path, paper_steps(2)))
    own = files(tmp_path)
    result.save(tmp_path)
    assert {"coefficient.png", "report.html"} <= files(tmp_path).keys()
    result.save(tmp_path, report=False)
    assert not {"coefficient.png", "report.html"} & files(tmp_path).keys()
    assert own.items() <= files(tmp_path).items()
    assert results.read(tmp_path).summary["iterations"] == 2


def test_a_bug_on_one_rank_ends_the_command_on_all(straight, tmp_path):
    arguments = run_arguments(straight / "problem.toml", tmp_path)
    done = run_python(TROUBLED, "bug", *arguments, ranks=2, timeout=100)
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError") == 1


def test_a_bug_on_one_rank_ends_a_script_on_all(straight):
    script = (
        "import sys, matrixid; problem = matrixid.load(sys.argv[1]);"
        "matrixid.identify(problem, callback=lambda _: 1 / (1 - problem.mesh.comm.rank))"
    )
    done = run_python("-c", script, straight / "problem.toml", ranks=2, timeout=100)
    assert done.returncode != 0
    assert done.stderr.count("ZeroDivisionError") == 1


def test_an_abort_waits_until_its_last_words_are_read():
    script = "import os; from matrixid.aborting import abort; os.write(2, b'why'); abort(7)"
    with subprocess.Popen(python_command("-c", script), stderr=subprocess.PIPE) as process:
        select.select([process.stderr], [], [])
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(1)
        assert process.stderr.read().startswith(b"why")
    assert process.returncode == 7


def test_5000_iterations_leak_neither_memory_nor_communicators(tmp_path, monkeypatch):
    monkeypatch.setattr("matrixid.files.checkpointer.INTERVAL", 0.2)
    marks = {}

    def measure(progress):
        if progress.step.iteration in (500, 5000):
            gc.collect()
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            marks[progress.step.iteration] = (
                pages * os.sysconf("SC_PAGE_SIZE"),
                spare_communicators(),
            )

    identify(write_problem(tmp_path, paper_steps(5000)), callback=measure, checkpoint=tmp_path)
    (memory, spare), (later_memory, later_spare) = marks[500], marks[5000]
    # The history and its copy in a checkpoint grow; a leaked Q would add 20 MB.
    assert later_memory - memory < 10e6
    assert later_spare >= spare


def spare_communicators():
    """How many more MPICH will give, of its 2,048."""
    made = []
    with suppress(MPI.Exception):
        while len(made) < 2048:
            made.append(MPI.COMM_SELF.Dup())
    for comm in made:
        comm.Free()
    return len(made)
