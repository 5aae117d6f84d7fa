"""`matrixid run`."""

import os
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from matrixid.cli.console import say, say_labelled, say_notes
from matrixid.cli.endings import NOT_CONVERGED, Stopped, wait_for_all
from matrixid.cli.progress import Display

if TYPE_CHECKING:
    from matrixid.api import Result
    from matrixid.inverse.records import Progress
    from matrixid.problem import Problem


def run(
    problem: Annotated[Path, typer.Argument(help="The problem file.", metavar="PROBLEM.toml")],
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="DIR")] = Path("out"),
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from DIR's checkpoint, if it has one.")
    ] = False,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Skip the pictures and the report.")
    ] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Draw Q as the iteration goes.")] = False,
    validate: Annotated[
        bool, typer.Option("--validate", help="Predict readings from fits that leave them out.")
    ] = False,
    states: Annotated[
        bool, typer.Option("--states", help="Also write u in time, as a series for ParaView.")
    ] = False,
    samples: Annotated[
        int, typer.Option(help="Also draw N tensors from the posterior.", min=0, metavar="N")
    ] = 0,
) -> None:
    """Identify Q from a problem file's readings."""
    solve(
        problem,
        out,
        resume=resume,
        report=not no_report,
        watch=watch,
        validate=validate,
        states=states,
        samples=samples,
    )


def solve(
    problem_file: Path,
    out: Path,
    *,
    resume: bool = False,
    report: bool = True,
    watch: bool = False,
    validate: bool = False,
    states: bool = False,
    samples: int = 0,
    truth: Any = None,
) -> "Result":
    """All that `run` does. A `truth` is only drawn beside the result."""
    from matrixid import api
    from matrixid.files import checkpoint
    from matrixid.files.fingerprint import fingerprint
    from matrixid.files.folder import claimed
    from matrixid.files.interrupts import deferred
    from matrixid.files.results.account import account

    problem = api.load(problem_file)
    comm = problem.mesh.comm
    say_notes(problem.notes)
    if resume:
        found = checkpoint.exists(comm, out)
        if found and not checkpoint.has_mesh(problem.mesh, fingerprint(problem), out):
            problem = api.load(problem_file, resolve=False)
        say(f"Resuming from {out}." if found else f"{out} has no checkpoint. Starting afresh.")
    words = ["mpirun", "-n", str(comm.size)] if comm.size > 1 else []
    words += ["matrixid", "run", str(problem_file), "--out", str(out)]
    words += ["--validate"] * validate + ["--states"] * states
    words += ["--samples", str(samples)] if samples else []
    with claimed(comm, out):
        try:
            # After the last step, a signal waits for the numbers to be saved.
            with deferred(_announce_stop):
                result = _identify(
                    problem, out, resume=resume, watch=watch, validate=validate, samples=samples
                )
                stored = api.write_numbers(result, out, shlex.join(words), states=states)
        except KeyboardInterrupt as stop:
            raise Stopped(stop) from None
        say_labelled([*account(result), ("Results", str(out))])
        if report and comm.rank == 0:
            api.write_pictures(stored, out, truth)
            if stored is not None and (out / "report.html").exists():
                say_labelled([("Report", str(out / "report.html"))])
    wait_for_all(comm)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
    return result


def _announce_stop() -> None:
    if sys.stderr.isatty():  # written raw, since the signal may have cut into a buffered write
        os.write(2, b"\nSaving after this step. Press Ctrl-C again to stop without saving.\n")


def _identify(problem: "Problem", out: Path, *, watch: bool, **options: Any) -> "Result":
    from matrixid import api

    with ExitStack() as stack:
        callbacks: list[Any] = [stack.enter_context(Display())]
        if watch:
            from matrixid.view.display import unused
            from matrixid.view.watch import Watch

            callbacks.append(watcher := stack.enter_context(Watch(unused(out / "watch.gif"))))

        def after_step(progress: "Progress") -> None:
            for callback in callbacks:
                callback(progress)

        result = api.identify(problem, callback=after_step, checkpoint=out, **options)
    say_labelled(("Note", note) for note in (watcher.notes if watch else ()))
    return result
