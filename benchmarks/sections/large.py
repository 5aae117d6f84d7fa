"""A million triangles and 660,000 tetrahedra, on one rank and on two."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from benchmarks.plans import Plan, identified
from benchmarks.sections.runs import details, flaw, quotient
from benchmarks.session import Outcome, Session
from benchmarks.tables import Figure, Row, Target, judged, scoreboard, seconds, size

#: For each dimension: experiments, gigabytes allowed, and segments a side of the large mesh and of
#: the small one that gives the weight.
_SIZES = {2: (6, 4, 708, 64), 3: (9, 8, 48, 12)}
_TOY_SIDES = {2: (10, 6), 3: (5, 4)}
#: Answers are the same within this many percent, far less than their distance from the truth.
_SAME = 0.1


def report(session: Session) -> Iterator[str]:
    yield "These run at a given weight with `uncertainty=False`."
    for dim, (experiments, gigabytes, *sides) in _SIZES.items():
        side, small = _TOY_SIDES[dim] if session.toy else sides
        plan = Plan(dim, side, experiments, finer=1.2)
        pilot = identified(session, replace(plan, side=small), 60)
        yield from _compare(session, plan, pilot, gigabytes)


def _compare(session: Session, plan: Plan, pilot: Outcome, gigabytes: int) -> Iterator[str]:
    answers = [session.scratch / f"answer-{plan.dim}d-{ranks}.npy" for ranks in (1, 2)]
    forward = session.measure("measurements.bare:simulation", 60, plan=asdict(plan))
    one = two = pilot  # Without the figures of one stage, the next has no use.
    if pilot.measured:
        one = two = identified(session, plan, 270, weight=pilot["weight"], answer=answers[0])
    if one.measured:
        two = identified(session, plan, 180, 2, weight=pilot["weight"], answer=answers[1])

    def memory() -> Figure:
        return Figure(one["memory"] / 1e9, f"{size(one['memory'])} with imports", flaw=flaw(one))

    def cost() -> Figure:
        behind = f"{seconds(one['seconds'])} / {seconds(forward['seconds'])} ({forward['solver']})"
        return Figure(one["seconds"] / forward["seconds"], behind, flaw=flaw(one))

    def difference() -> Figure:
        behind = f"errors of {one['error']:.3%} and {two['error']:.3%}"
        first, second = map(np.load, answers)
        share = np.linalg.norm(second - first) / np.linalg.norm(first)
        return Figure(100 * float(share), behind, flaw=flaw(one, two))

    name = f"{plan.mesh}, {plan.experiments} experiments"
    rows: list[Row] = [
        judged(f"{name}: peak memory", Target(high=gigabytes, unit=" GB"), memory),
        judged("Time / one forward simulation", Target(high=150), cost),
        judged("Time on 1 rank / on 2", Target(low=1.5), quotient(one, two)),
        judged("Relative L2 distance of the two answers", Target(high=_SAME, unit="%"), difference),
    ]
    for answer in answers:
        answer.unlink(missing_ok=True)
    yield scoreboard(rows)
    yield details({f"{plan.mesh}, 1 rank": one, f"{plan.mesh}, 2 ranks": two})
