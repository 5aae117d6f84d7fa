"""The paper's step against a bare solve."""

from collections.abc import Iterator
from functools import partial

from benchmarks.session import Outcome, Session
from benchmarks.tables import Figure, Target, judged, scoreboard, seconds


def report(session: Session) -> Iterator[str]:
    level, steps = (6, 5) if session.toy else (96, 150)
    rows = []
    for sequences, printed in (("the paper's", True), ("default", False)):
        run = session.measure(
            "measurements.step:run", 60, level=level, steps=steps, printed=printed
        )
        label = (
            f"One `relaxed-gradient` step at ℓ = {level} with {sequences} sequences / a bare solve"
        )
        rows.append(judged(label, Target(high=1.3), partial(_cost, run)))
    yield scoreboard(rows)


def _cost(run: Outcome) -> Figure:
    return Figure(run["step"] / run["bare"], f"{seconds(run['step'])} / {seconds(run['bare'])}")
