"""The whole default command against the first release's, from the project's own history."""

import io
import subprocess
import tarfile
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from benchmarks.sections.commands import command, inaccuracy
from benchmarks.session import ROOT, Outcome, Session, Skipped
from benchmarks.tables import Figure, Target, judged, listed, number, scoreboard, seconds, table

COMMIT = "67b3f2a"
CASES = "fibres", "fibres-noisy", "inclusions", "block", "wells", "channels", "tank-1"


def report(session: Session) -> Iterator[str]:
    names = CASES[: 1 if session.toy else None]
    session.case(names[0])  # Without the cases, there is no need for the release.
    source = extract(session.scratch / COMMIT)
    yield from compare(
        {name: (command(session, name, source=source), command(session, name)) for name in names}
    )


def extract(folder: Path, repository: Path = ROOT) -> Path:
    """Write the release's package into the folder."""
    try:
        archive = subprocess.run(
            ["git", "archive", COMMIT, "matrixid"], cwd=repository, capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        raise Skipped(f"it takes git, and a clone whose history has commit {COMMIT}") from None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def compare(runs: dict[str, tuple[Outcome, Outcome]]) -> Iterator[str]:
    """The tables for each case's two runs: the release's, then today's."""

    def mean() -> Figure:
        before, now = (
            geometric_mean(run["seconds"] for run in side)
            for side in zip(*runs.values(), strict=True)
        )
        flaw = inaccuracy(*(ours for _, ours in runs.values()))
        return Figure(before / now, f"{seconds(before)} / {seconds(now)}", flaw=flaw)

    def row(name: str, before: Outcome, now: Outcome) -> list[str]:
        cells = [
            lambda _: seconds(before["seconds"]),
            lambda _: seconds(now["seconds"]),
            lambda _: f"{number(before['seconds'] / now['seconds'])}×",
            lambda _: f"{before['score']:.4f}",
            lambda _: f"{now['score']:.4f}{'' if now['accurate'] else ' (missed)'}",
        ]
        return list(listed([f"`{name}`"], now, cells))

    label = f"The whole default command at {COMMIT} / now: geometric mean over the cases below"
    yield scoreboard([judged(label, Target(low=2.5), mean)])
    yield table(
        ["Case", f"Time at {COMMIT}", "Now", "Ratio", f"Error at {COMMIT}", "Now"],
        (row(name, *pair) for name, pair in runs.items()),
    )
