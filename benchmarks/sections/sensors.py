"""Point sensors: whole commands, pyEIT on the tank, and 50,000 readings."""

from collections.abc import Iterator
from functools import partial

from benchmarks.plans import Plan, identified
from benchmarks.sections.commands import against_adjoint, command
from benchmarks.sections.races import require
from benchmarks.sections.runs import details, flaw
from benchmarks.session import Missing, Outcome, Session
from benchmarks.tables import Figure, Target, judged, listed, scoreboard, seconds, size, table

#: pyEIT's exponent p and weight λ: the best on `tank-1` of the 40 that `--sweep` tries.
PYEIT_SETTING = (1.0, 1.0)


def report(session: Session) -> Iterator[str]:
    commands = {name: command(session, name) for name in ("tank-1", "wells")}
    rows = [
        judged(
            f"dolfinx-adjoint's time on `fibres` / the whole command on `{name}`",
            Target(low=10),
            partial(against_adjoint, session, run),
        )
        for name, run in commands.items()
    ]
    plan = Plan(2, 12, 5, 20) if session.toy else Plan(2, 100, 25, 2000)
    many, readings = identified(session, plan, 150), plan.experiments * plan.sensors

    def memory() -> Figure:
        dense = 8 * readings * 3 * plan.cells
        return Figure(
            many["memory"] / dense, f"{size(many['memory'])} / {size(dense)}", flaw=flaw(many)
        )

    label = f"{readings:,} readings: peak memory / a dense Jacobian's"
    yield scoreboard([*rows, judged(label, Target(high=1), memory)])
    yield details({f"{plan.mesh}, {plan.experiments} tests at {plan.sensors:,} sensors": many})
    yield _tank(session, commands["tank-1"])


def _tank(session: Session, ours: Outcome) -> str:
    theirs = _pyeit(session)
    our_cells = [
        lambda run: seconds(run["seconds"]),
        lambda run: f"{1 - run['score']:.3f}",
        lambda run: "its defaults",
    ]
    their_cells = [
        lambda run: seconds(run["process_seconds"] - run["scoring"]),
        lambda run: f"{run['correlation']:.3f}",
        lambda run: "p = {:g}, λ = {:g}: the best of 40, by the truth".format(*run["setting"]),
    ]
    return table(
        ["`tank-1`", "Whole process", "Correlation with the objects", "Settings"],
        [listed(["matrixid"], ours, our_cells), listed(["pyEIT"], theirs, their_cells)],
    )


def _pyeit(session: Session) -> Outcome:
    try:
        require("pyeit")
        image = partial(session.measure, "peers.eit:run", case=session.case("tank-1"))
        return image(
            60, settings=[image(200)["setting"] if session.sweep == "all" else PYEIT_SETTING]
        )
    except Missing as reason:
        return Outcome(reason)
