"""Ten times the cells, the experiments and the sensors."""

from collections.abc import Iterator

from benchmarks.plans import Plan, identified
from benchmarks.sections.runs import details, quotient
from benchmarks.session import Session
from benchmarks.tables import Target, judged, scoreboard, size


def report(session: Session) -> Iterator[str]:
    side, larger, sensed, sensors = (6, 19, 12, 4) if session.toy else (100, 316, 64, 64)
    plans = {
        Plan(2, side, 6): 30,
        Plan(2, larger, 6): 180,
        Plan(2, side, 60): 120,
        Plan(2, sensed, 16, sensors): 40,
        Plan(2, sensed, 16, 10 * sensors): 120,
    }
    runs = {_name(plan): identified(session, plan, cap) for plan, cap in plans.items()}
    base, cells, experiments, few, many = runs.values()
    tenfold = Target(high=15)
    memory, steps = quotient(cells, base, "rank_memory", size), quotient(cells, base, "steps", str)
    yield scoreboard(
        [
            judged("Ten times the cells: time", Target(high=8), quotient(cells, base)),
            judged("Ten times the cells: memory above the imports", Target(high=11), memory),
            judged("Ten times the cells: Newton steps", Target(high=1), steps),
            judged("Ten times the experiments: time", tenfold, quotient(experiments, base)),
            judged("Ten times the sensors: time", tenfold, quotient(many, few)),
        ]
    )
    yield details(runs)


def _name(plan: Plan) -> str:
    kind = f"tests at {plan.sensors} sensors" if plan.sensors else "full fields"
    return f"{plan.mesh}, {plan.experiments} {kind}"
