"""Point sensors: pyEIT on the tank, and 50,000 readings."""

from collections.abc import Iterator
from functools import partial

from benchmarks.plans import Plan, identified
from benchmarks.sections.commands import command, ratio
from benchmarks.sections.races import require
from benchmarks.sections.runs import details, flaw
from benchmarks.session import Missing, Outcome, Session
from benchmarks.tables import Figure, Target, judged, listed, scoreboard, seconds, size, table

#: pyEIT's exponent p and weight λ: the best on `tank-1` of the 40 that `--sweep` tries.
PYEIT_SETTING = (1.0, 1.0)


def report(session: Session) -> Iterator[str]:
    ours, theirs = command(session, "tank-1"), _pyeit(session)
    plan = Plan(2, 12, 5, 20) if session.toy else Plan(2, 100, 25, 2000)
    many, readings = identified(session, plan, 150), plan.experiments * plan.sensors

    def lead() -> Figure:
        return ratio(theirs["seconds"], ours["seconds"], ours)

    def memory() -> Figure:
        dense = 8 * readings * 3 * plan.cells
        return Figure(
            many["memory"] / dense, f"{size(many['memory'])} / {size(dense)}", flaw=flaw(many)
        )

    label = f"{readings:,} readings: peak memory / a dense Jacobian's"
    yield scoreboard(
        [
            judged("`tank-1`: pyEIT's whole process / the whole command", Target(low=1), lead),
            judged(label, Target(high=1), memory),
        ]
    )
    yield _tank(ours, theirs)
    yield details({f"{plan.mesh}, {plan.experiments} tests at {plan.sensors:,} sensors": many})


def _tank(ours: Outcome, theirs: Outcome) -> str:
    our_cells = [
        lambda run: seconds(run["seconds"]),
        lambda run: f"{1 - run['score']:.3f}",
        lambda run: "its defaults",
    ]
    their_cells = [
        lambda run: seconds(run["seconds"]),
        lambda run: f"{run['correlation']:.3f}",
        lambda run: "p = {:g}, λ = {:g}: the best of 40, by the truth".format(*run["setting"]),
    ]
    return table(
        ["`tank-1`", "Whole process", "Correlation with the objects", "Settings"],
        [listed(["matrixid"], ours, our_cells), listed(["pyEIT"], theirs, their_cells)],
    )


def _pyeit(session: Session) -> Outcome:
    """The better of two runs, as for matrixid, less the time that the process spent on scoring."""
    try:
        require("pyeit")
        image = partial(session.measure, "peers.eit:run", case=session.case("tank-1"))
        setting = image(200)["setting"] if session.sweep == "all" else PYEIT_SETTING
        runs = [image(60, settings=[setting]) for _ in range(1 if session.toy else 2)]
        best = min(run["process_seconds"] - run["scoring"] for run in runs)
        return Outcome({"seconds": best, "correlation": runs[0]["correlation"], "setting": setting})
    except Missing as reason:
        return Outcome(reason)
