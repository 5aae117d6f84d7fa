"""A million triangles or 660,000 tetrahedra, on one rank and on two."""

from collections.abc import Iterator
from dataclasses import asdict, replace

from benchmarks.plans import Plan, identified, pilot_weight, readings
from benchmarks.sections.runs import SAME, TWO_RANKS, details, distance, flaw, quotient
from benchmarks.session import Session
from benchmarks.tables import Figure, Target, judged, scoreboard, seconds, size

#: For each dimension: experiments, and segments a side of the large mesh and of the small one that
#: gives the weight.
_SIZES = {2: (6, 708, 64), 3: (9, 48, 12)}
_TOY_SIZES = {2: (6, 10, 6), 3: (9, 5, 4)}
#: The most forward simulations, gigabytes, and memory on two ranks over that on one.
_LIMITS = {2: (20, 2.5, 1.2), 3: (40, 8, None)}


def _plan(session: Session, dim: int) -> tuple[Plan, int]:
    experiments, side, small = (_TOY_SIZES if session.toy else _SIZES)[dim]
    return Plan(dim, side, experiments, finer=1.2), small


def prepare(session: Session) -> Iterator[str]:
    """Simulate the readings ahead of the runs. That is not timed, so it needs no quiet machine."""
    for dim in _SIZES:
        plan, small = _plan(session, dim)
        for each in (replace(plan, side=small), plan):
            yield f"{each.mesh}: {readings(session, each)}"


def report(session: Session, dim: int) -> Iterator[str]:
    (plan, small), (simulations, gigabytes, growth) = _plan(session, dim), _LIMITS[dim]
    yield f"{plan.mesh} and {plan.experiments} experiments, at a given weight, without uncertainty."

    weight = pilot_weight(session, plan, small)
    answers = [session.scratch / f"answer-{dim}d-{ranks}.npy" for ranks in (1, 2)]
    forward = session.measure("measurements.bare:simulation", 200, plan=asdict(plan))
    one = two = identified(session, plan, 600, weight=weight, answer=answers[0])
    if one.measured:
        two = identified(session, plan, 600, 2, weight=weight, answer=answers[1])

    def memory() -> Figure:
        return Figure(one["memory"] / 1e9, f"{size(one['memory'])} with imports", flaw=flaw(one))

    def cost() -> Figure:
        unit = min(forward["times"].values())
        tried = ", ".join(f"{name} {seconds(time)}" for name, time in forward["times"].items())
        behind = f"{seconds(one['seconds'])} / {seconds(unit)} ({tried})"
        return Figure(one["seconds"] / unit, behind, flaw=flaw(one))

    def difference() -> Figure:
        behind = f"errors of {one['error']:.3%} and {two['error']:.3%}"
        return Figure(distance(one, two), behind, flaw=flaw(one, two))

    total = quotient(two, one, "memory", size)
    rows = [
        judged("Time / one forward simulation", Target(high=simulations), cost),
        judged("Peak memory", Target(high=gigabytes, unit=" GB"), memory),
        judged("Time on 1 rank / on 2", TWO_RANKS, quotient(one, two)),
        judged("Total memory on 2 ranks / on 1", Target(high=growth), total),
        judged("Relative L2 distance of the two answers", SAME, difference),
    ]
    for answer in answers:
        answer.unlink(missing_ok=True)
    yield scoreboard(rows)
    yield details({"1 rank": one, "2 ranks": two})
