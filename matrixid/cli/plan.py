"""`matrixid plan`."""

from pathlib import Path
from typing import Annotated

import typer

from matrixid.cli.console import say_labelled, say_notes
from matrixid.cli.endings import wait_for_all
from matrixid.errors import InputError


def plan(
    problem: Annotated[Path, typer.Argument(help="The problem file.", metavar="PROBLEM.toml")],
    sensors: Annotated[
        int | None,
        typer.Option(
            help="How many more sensors. Default: 5, without --wells.", min=0, metavar="N"
        ),
    ] = None,
    wells: Annotated[
        int, typer.Option(help="How many more wells, each a new experiment.", min=0, metavar="N")
    ] = 0,
    result: Annotated[
        Path | None,
        typer.Option(help="A run to plan from. Default: a new fit, or the prior.", metavar="DIR"),
    ] = None,
    candidates: Annotated[
        Path | None,
        typer.Option(help="A table of the places that can be reached.", metavar="FILE"),
    ] = None,
    focus: Annotated[
        str | None,
        typer.Option(help="A condition, group or parameter. Default: all of Q.", metavar="WHERE"),
    ] = None,
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="DIR")] = Path("plan"),
) -> None:
    """Propose where to measure next, and predict what that will determine."""
    from matrixid import api
    from matrixid.files.folder import prepare
    from matrixid.files.results.plan import account
    from matrixid.inverse.planning.knowledge import has_readings

    try:
        given = api.load(problem)
    except InputError:
        if has_readings(given := api.load(problem, need_data=False)):
            raise
    say_notes(given.notes)
    prepare(given.mesh.comm, out)
    made = api.plan(
        given, sensors=sensors, wells=wells, result=result, candidates=candidates, focus=focus
    )
    say_labelled(account(made))
    made.save(out)
    say_labelled([("Results", str(out))])
    wait_for_all(given.mesh.comm)
