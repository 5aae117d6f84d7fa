"""Whole `matrixid run --no-report` commands on the reference cases."""

import re

from benchmarks.sections.races import ADJOINT, lap
from benchmarks.session import Missing, Outcome, Session
from benchmarks.tables import Figure, seconds


def command(session: Session, name: str) -> Outcome:
    """The better time of two runs, since the first may compile forms, and the case's score."""
    out = session.scratch / name
    try:
        case = session.case(name)
        arguments = ["-m", "matrixid", "run", case / "problem.toml", "--out", out, "--no-report"]
        times = [session.python(arguments, 200)[0] for _ in range(1 if session.toy else 2)]
        _, printed = session.python(
            [session.shared / "cases/score.py", case, out], 60, statuses=(0, 1)
        )
    except Missing as reason:
        return Outcome(reason)
    if not (found := re.search(r"([\d.]+), target at most ([\d.]+)", printed)):
        return Outcome(Missing("the result could not be scored"))
    score, allowed = map(float, found.groups())
    return Outcome({"seconds": min(times), "score": score, "accurate": score <= allowed})


def against_adjoint(session: Session, run: Outcome) -> Figure:
    """dolfinx-adjoint's time to the first goal on `fibres`, over a whole command's."""
    ours, theirs = run["seconds"], lap(session, ADJOINT, "fibres", 0.03)
    return Figure(
        theirs["seconds"] / ours,
        f"{seconds(theirs['seconds'])} / {seconds(ours)}",
        at_least=not theirs["reached"],
        flaw="" if run["accurate"] else "the case's accuracy",
    )
