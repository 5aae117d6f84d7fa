"""Time to an error, against other packages."""

from collections.abc import Callable, Iterator
from functools import partial

from benchmarks.sections.races import ADJOINT, MATRIXID, OWN_SOLVERS, TUNED, Racer, lap
from benchmarks.session import Outcome, Session
from benchmarks.tables import Figure, Target, judged, listed, scoreboard, seconds, table

#: The peer, the case, the error to reach, and how many times sooner matrixid should reach it.
_TARGETS = [
    (TUNED, "fibres", 0.03, 5),
    (TUNED, "fibres", 0.01, 8),
    (TUNED, "block", 0.045, 5),
    (OWN_SOLVERS, "fibres", 0.03, 15),
    (ADJOINT, "fibres", 0.03, 100),
]
_COLUMNS: dict[str, Callable[[Outcome], str]] = {
    "Time": lambda run: seconds(run["seconds"]),
    "Steps": lambda run: f"{run['steps']:,}",
    "Error of Q": lambda run: f"{run['error']:.2%}{'' if run['reached'] else ' at best'}",
    "Weight": lambda run: f"{run['weight']:.0e}",
}


def report(session: Session) -> Iterator[str]:
    rows = [
        judged(
            f"`{case}` to {100 * goal:g}% error: {peer.name} / matrixid",
            Target(low=factor),
            partial(_lead, session, peer, case, goal),
        )
        for peer, case, goal, factor in _TARGETS
    ]
    yield scoreboard(rows)
    yield table(
        ["Solver", "Goal", *_COLUMNS],
        (
            listed(
                [racer.name, f"`{case}` to {100 * goal:g}%"],
                lap(session, racer, case, goal),
                list(_COLUMNS.values()),
            )
            for racer in (MATRIXID, TUNED, OWN_SOLVERS, ADJOINT)
            for case, goal in racer.weights
        ),
    )


def _lead(session: Session, peer: Racer, case: str, goal: float) -> Figure:
    ours, theirs = (lap(session, racer, case, goal) for racer in (MATRIXID, peer))
    return Figure(
        theirs["seconds"] / ours["seconds"],
        f"{seconds(theirs['seconds'])} / {seconds(ours['seconds'])}",
        at_least=not theirs["reached"],
        flaw="" if ours["reached"] else f"matrixid only reached {ours['error']:.2%}",
    )
