"""Time series: against TTim, against a steady fit, on two ranks, with more times, and a film."""

from collections.abc import Iterator

from benchmarks.sections.commands import command, ratio
from benchmarks.sections.races import require
from benchmarks.sections.runs import TWO_RANKS, flaw, quotient
from benchmarks.session import Session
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
    one, two = (command(session, "tomography", ranks) for ranks in (1, 2))

    def against_ttim() -> Figure:
        require("ttim")
        runs = [
            session.measure("peers.aquifer:run", 300, case=session.case("korendijk"))
            for _ in range(2)
        ]
        # The first run may compile TTim's kernels.
        theirs, ours = min(run["process_seconds"] for run in runs), command(session, "korendijk")
        return ratio(ours["seconds"], theirs, ours)

    def against_steady() -> Figure:
        return ratio(one["seconds"], command(session, "rough")["seconds"], one)

    def two_ranks() -> Figure:
        return ratio(one["seconds"], two["seconds"], one, two)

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
            judged("The whole command on `tomography`: 1 rank / 2", TWO_RANKS, two_ranks),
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
