"""Planning ten sensors from a result, against the identification."""

from collections.abc import Iterator
from functools import partial

from benchmarks.session import Session
from benchmarks.tables import Figure, Target, judged, scoreboard, seconds

#: A scalar field, a tensor field, and one number from time series. The first runs twice, since
#: it may have to compile the forms.
CASES = "rough", "wells", "transient/korendijk"


def report(session: Session) -> Iterator[str]:
    def cost(name: str) -> Figure:
        given = {"case": session.case(name), "sensors": 10, "repeats": 1 + (name == CASES[0])}
        run = session.measure("measurements.planning:run", 200, **given)
        plan, fit = run["plan"], run["identification"]
        return Figure(plan / fit, f"{seconds(plan)} / {seconds(fit)}")

    yield scoreboard(
        judged(f"Ten sensors on `{name}` / its identification", Target(high=2), partial(cost, name))
        for name in CASES[: 1 if session.toy else None]
    )
