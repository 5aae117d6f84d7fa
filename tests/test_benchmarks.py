"""The speed harness, at toy sizes. No time is asserted."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
from support import run_python

from benchmarks.measurements import bare, race, synthetic
from benchmarks.peers.least_squares import by_parameter, tensors
from benchmarks.plans import Plan, identified, pilot_weight, readings
from benchmarks.sections import races, release
from benchmarks.sections.runs import distance
from benchmarks.session import MEMORY, ROOT, Missing, Outcome, Session, Skipped
from benchmarks.tables import Figure, Target, judged


def bench(scratch, *arguments):
    """The cells of each table row that the harness prints."""
    done = run_python(
        "-m",
        "benchmarks",
        "--toy",
        "--patience",
        5,
        "--scratch",
        scratch,
        *arguments,
        cwd=ROOT,
        timeout=1200,
    )
    assert done.returncode == 0, done.stderr
    assert "Hardware:" in done.stdout
    assert "not measured" not in done.stdout.lower(), done.stderr
    return [line[2:-2].split(" | ") for line in done.stdout.splitlines() if line.startswith("|")]


def test_a_section_prints_its_ratio_with_the_times_behind_it(tmp_path):
    header, _, *rows = bench(tmp_path, "step")
    assert header == ["What", "Measured", "Result", "Target", "Verdict"]
    assert len(rows) == 2
    for _, behind, ratio, target, verdict in rows:
        step, bare = (
            float(value) * {"ms": 1e-3, "s": 1}[unit]
            for value, unit in map(str.split, behind.split(" / "))
        )
        assert float(ratio.removesuffix("×").replace(",", "")) == pytest.approx(
            step / bare, rel=0.02
        )
        assert target == "≤ 1.3×"
        assert verdict in ("met", "missed")


def test_two_ranks_give_the_answer_of_one_and_count_their_reductions(tmp_path):
    session, plan = Session(tmp_path, tmp_path, patience=5), Plan(2, 6, 6)
    one, two = (
        identified(session, plan, 60, n, weight=20, answer=tmp_path / f"{n}.npy", count=True)
        for n in (1, 2)
    )
    assert one["converged"] and two["converged"]
    assert one["error"] < 0.2
    assert np.load(tmp_path / "2.npy") == pytest.approx(np.load(tmp_path / "1.npy"), abs=0.01)
    assert distance(one, one) == 0 and distance(one, two) < 0.1
    assert one["shares"] == [1] and len(two["shares"]) == 2
    # Each CG iteration needs at least one.
    assert two["own_reductions"] > 0.5 * two["products"] / two["steps"]
    assert two["memory"] > one["memory"] > one["rank_memory"] > 0


def test_the_pilots_weight_gives_the_pilots_answer(tmp_path):
    session, plan = Session(tmp_path, tmp_path, patience=5), Plan(2, 12, 6)
    weight = pilot_weight(session, plan, plan.side)
    pilot, given = (identified(session, plan, 60, weight=each) for each in ("auto", weight))
    assert given["error"] == pytest.approx(pilot["error"], rel=0.05)


def test_readings_are_simulated_once(tmp_path):
    session, plan = Session(tmp_path, tmp_path, patience=5), Plan(2, 4, 3)
    assert np.load(readings(session, plan)).shape == (25, 2 + 3)
    logs = list(tmp_path.glob("log-*"))
    assert readings(session, plan).exists()
    assert list(tmp_path.glob("log-*")) == logs


@pytest.mark.parametrize("dim", [2, 3])
def test_the_bare_solvers_agree(dim):
    forward, states = bare.Bare(synthetic.unread(Plan(dim, 6, 1), 6).mesh), []
    for solver in forward.solvers:
        forward.set_up(solver)
        forward.assemble()
        forward.solve(forward.load(4.0, lambda x: x[0]))
        states.append(forward.state.x.array.copy())
    direct, multigrid = states
    assert np.ptp(direct) >= 2
    assert multigrid == pytest.approx(direct, abs=1e-7)


@pytest.mark.parametrize(
    ("target", "figure", "verdict"),
    [
        (Target(low=3), Figure(3.0, ""), "met"),
        (Target(low=3), Figure(2.9, ""), "missed"),
        (Target(low=3), Figure(np.nan, ""), "missed"),
        (Target(low=3), Figure(2.9, "", at_least=True), "not shown"),
        (Target(high=15), Figure(15.1, ""), "missed"),
        (Target(high=15), Figure(2.0, "", flaw="did not converge"), "missed: did not converge"),
        (Target(), Figure(2.0, ""), ""),
    ],
)
def test_verdicts(target, figure, verdict):
    assert judged("", target, lambda: figure)[-1] == verdict


def test_what_is_absent_is_never_met(tmp_path):
    session = Session(tmp_path, tmp_path)
    absent = races.Racer("none", "", "no_such_package", 1, (), {("fibres", 0.03): 1.0})
    for racer, reason in ((absent, "cannot be imported"), (races.MATRIXID, "MATRIXID_SHARED")):
        with pytest.raises(Skipped, match=reason):
            races.lap(session, racer, "fibres", 0.03)["seconds"]
    failed = Outcome(Missing("exit status 1"))
    assert judged("", Target(high=1), lambda: failed["seconds"])[-1] == "not measured"


def test_the_release_runs_its_own_code(tmp_path):
    try:
        source = release.extract(tmp_path / "release")
    except Skipped as reason:
        pytest.skip(str(reason))
    where = "from importlib.util import find_spec; print(find_spec('matrixid').origin)"
    printed = Session(tmp_path, tmp_path).python(["-c", where], 60, source=source)[1]
    assert printed.splitlines()[-1] == str(source / "matrixid" / "__init__.py")


def test_without_history_the_release_is_skipped(tmp_path):
    with pytest.raises(Skipped, match="history"):
        release.extract(tmp_path / "release", repository=tmp_path)


@pytest.mark.parametrize(
    ("last", "ending"),
    [
        ({"seconds": 2, "score": 0.1, "accurate": True}, "| 3.00× | ≥ 2.5× | met |"),
        ({"seconds": 2, "score": 0.9, "accurate": False}, "| missed: the case's accuracy |"),
        (Missing("exit status 1"), "| not measured |"),
    ],
)
def test_the_mean_gain_needs_every_case_to_be_accurate_now(last, ending):
    before = Outcome({"seconds": 9, "score": 0.5, "accurate": False})
    now = Outcome({"seconds": 4.5, "score": 0.1, "accurate": True})
    mean, cases = release.compare({"a": (before, now), "b": (before, Outcome(last))})
    assert mean.endswith(ending)
    assert "| `a` | 9.00 s | 4.50 s | 2.00× | 0.5000 | 0.1000 |" in cases


def test_processes_are_capped(tmp_path):
    session = Session(tmp_path, tmp_path)
    with pytest.raises(Missing, match="stopped after"):
        session.python(["-c", "import time; time.sleep(60)"], cap=0.2)
    if sys.platform == "linux":
        limit = "import resource; print(resource.getrlimit(resource.RLIMIT_DATA)[0])"
        assert 0 < int(session.python(["-c", limit], cap=60)[1].split()[-1]) < MEMORY


def test_the_stopwatch_leaves_out_scoring(monkeypatch):
    clock = np.zeros(2)
    monkeypatch.setattr(race.Stopwatch, "_now", staticmethod(clock.copy))

    def score(error):
        clock[:] += 100
        return error

    watch = race.Stopwatch(score, [0.03, 0.01], cap=2.5)
    with pytest.raises(race.Finished):
        for error in (0.5, 0.02, 0.04, 0.001):
            clock[:] += 1
            watch(lambda error=error: error)
    assert watch.lap(0.03) == {
        "seconds": 2,
        "processor": 2,
        "error": 0.02,
        "steps": 2,
        "reached": True,
    }
    assert watch.lap(0.01) == {
        "seconds": 3,
        "processor": 3,
        "error": 0.02,
        "steps": 3,
        "reached": False,
    }


@pytest.mark.parametrize("dim", [2, 3])
def test_the_peers_get_the_exact_gradient(dim):
    random = np.random.default_rng(0)
    m, step = random.normal(size=(2, 4, dim * (dim + 1) // 2))
    slopes = random.normal(size=(4, dim, dim))
    change = (tensors(m + 1e-6 * step, dim) - tensors(m - 1e-6 * step, dim)) / 2e-6
    assert np.vdot(by_parameter(slopes, m), step) == pytest.approx(np.vdot(slopes, change))


@pytest.mark.slow
def test_every_section_runs(tmp_path, shared):
    rows = bench(tmp_path)
    verdicts = [row[4] for row in rows if len(row) == 5 and row[3][:1] in ("≤", "≥")]
    assert len(verdicts) == 31
    assert all(each.startswith(("met", "missed", "not shown", "skipped")) for each in verdicts)
    if all(map(find_spec, ("hippylibX", "dolfinx_adjoint", "pyeit", "ttim"))):
        assert "skipped" not in verdicts
