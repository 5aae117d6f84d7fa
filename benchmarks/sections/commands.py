"""Whole `matrixid run --no-report` commands on the reference cases."""

import re
from functools import cache
from pathlib import Path

from benchmarks.session import ROOT, Missing, Outcome, Session
from benchmarks.tables import Figure, seconds


@cache
def command(session: Session, name: str, ranks: int = 1, source: Path = ROOT) -> Outcome:
    """The better time of two runs, since the first may compile forms, and the case's score.

    `source` is the folder whose package runs. Sections that ask for the same command share it.
    """
    out = session.scratch / f"{name}-{source.name}-{ranks}"
    try:
        case = session.case(name)
        arguments = ["-m", "matrixid", "run", case / "problem.toml", "--out", out, "--no-report"]
        times = [
            session.python(arguments, 200, ranks, source=source)[0]
            for _ in range(1 if session.toy else 2)
        ]
        _, printed = session.python(
            [session.shared / "cases/score.py", case, out], 60, statuses=(0, 1)
        )
    except Missing as reason:
        return Outcome(reason)
    if not (found := re.search(r"([\d.]+), target at most ([\d.]+)", printed)):
        return Outcome(Missing("the result could not be scored"))
    score, allowed = map(float, found.groups())
    return Outcome({"seconds": min(times), "score": score, "accurate": score <= allowed})


def inaccuracy(*runs: Outcome) -> str:
    return "" if all(run["accurate"] for run in runs) else "the case's accuracy"


def ratio(above: float, below: float, *runs: Outcome) -> Figure:
    """A ratio of times, which counts only if the runs met their cases' accuracy."""
    return Figure(above / below, f"{seconds(above)} / {seconds(below)}", flaw=inaccuracy(*runs))
