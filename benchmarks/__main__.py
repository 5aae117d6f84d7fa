"""Measure speed and memory against their targets, and print Markdown tables."""

import argparse
import sys
from functools import partial
from pathlib import Path
from time import perf_counter

from benchmarks import SHARED
from benchmarks.sections import (
    large,
    peers,
    planning,
    ranks,
    release,
    scaling,
    sensors,
    step,
    transient,
)
from benchmarks.session import ROOT, Missing, Session, Skipped
from benchmarks.tables import hardware

SECTIONS = {
    "release": ("Against the first release", release.report),
    "peers": ("Against other packages", peers.report),
    "step": ("The paper's step", step.report),
    "scaling": ("Ten times the size", scaling.report),
    "readings": ("Readings for the large meshes", large.prepare),
    "large-2d": ("A large mesh in 2D", partial(large.report, dim=2)),
    "large-3d": ("A large mesh in 3D", partial(large.report, dim=3)),
    "sensors": ("Sensors", sensors.report),
    "transient": ("Time series", transient.report),
    "planning": ("Planning", planning.report),
    "ranks": ("More ranks", ranks.report),
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"of {', '.join(SECTIONS)}; large is both; default: all",
    )
    add(
        "--sweep",
        nargs="?",
        const="all",
        choices=["all", "matrixid"],
        help="search the best weights again",
    )
    add("--toy", action="store_true", help="tiny sizes, to try the harness itself")
    add("--patience", type=float, default=1.0, help="multiply every cap on time by this")
    add("--scratch", type=Path, default=ROOT / "out" / "bench", help="for readings and logs")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.sections if name not in (*SECTIONS, "large")]:
        parser.error(f"there is no section {unknown[0]!r}. Choose from {', '.join(SECTIONS)}.")
    if not 0 < options.patience <= 1000:
        parser.error("--patience must be above 0 and at most 1000.")
    options.scratch.mkdir(parents=True, exist_ok=True)
    session = Session(
        options.scratch.resolve(), SHARED, options.toy, options.sweep, options.patience
    )

    _show(hardware())
    if session.toy:
        _show("These are toy sizes: the figures and verdicts say nothing of the targets.")
    asked = options.sections or SECTIONS
    for name in [each for given in asked for each in SECTIONS if each.startswith(given)]:
        (title, report), began = SECTIONS[name], perf_counter()
        _show(f"### {title}")
        try:
            for block in report(session):
                _show(block)
        except Skipped as reason:
            _show(f"Skipped: {reason}.")
        except Missing as reason:
            _show(f"Not measured: {reason}.")
        print(f"The section {name} took {perf_counter() - began:.0f} s.", file=sys.stderr)


def _show(block: str) -> None:
    print(block, end="\n\n", flush=True)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
