"""Time series: against TTim, against a steady fit, with more times, and a film's memory."""

from collections.abc import Iterator

from benchmarks.sections.commands import command
from benchmarks.sections.races import require
from benchmarks.sections.runs import flaw, quotient
from benchmarks.session import Outcome, Session
from benchmarks.tables import Figure, Target, judged, scoreboard, seconds


def report(session: Session) -> Iterator[str]:
    times, pixels = (10, (40, 32, 10)) if session.toy else (300, (320, 256, 300))
    few, many = (
        session.measure("measurements.series:pumping_test", 200, times=n)
        for n in (times, 10 * times)
    )
    shape = dict(zip(("width", "height", "frames"), pixels, strict=True))
    film = session.measure(
        "measurements.series:film", 600, folder=session.scratch / "film", **shape
    )

    def against_ttim() -> Figure:
        require("ttim")
        runs = [
            session.measure("peers.aquifer:run", 300, case=session.case("korendijk"))
            for _ in range(2)
        ]
        # The first run may compile TTim's kernels.
        return _ratio(command(session, "korendijk"), min(run["process_seconds"] for run in runs))

    def against_steady() -> Figure:
        return _ratio(command(session, "tomography"), command(session, "rough")["seconds"])

    def memory() -> Figure:
        behind = f"{seconds(film['seconds'])}, error of Q {film['error']:.2%}"
        return Figure(film["memory"] / 1e9, behind, flaw=flaw(film))

    yield scoreboard(
        [
            judged(
                "The whole command on `korendijk` / a whole TTim script",
                Target(high=1),
                against_ttim,
            ),
            judged(
                "The whole command on `tomography` / on `rough`", Target(high=15), against_steady
            ),
            judged(
                f"{10 * times:,} times for each sensor / {times}",
                Target(high=2),
                quotient(many, few),
            ),
            judged(
                "Peak memory for a film of {} × {} pixels and {} frames".format(*pixels),
                Target(high=4, unit=" GB"),
                memory,
            ),
        ]
    )


def _ratio(ours: Outcome, theirs: float) -> Figure:
    behind = f"{seconds(ours['seconds'])} / {seconds(theirs)}"
    return Figure(
        ours["seconds"] / theirs, behind, flaw="" if ours["accurate"] else "the case's accuracy"
    )
