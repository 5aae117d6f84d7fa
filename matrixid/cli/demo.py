"""`matrixid demo`."""

from pathlib import Path
from typing import Annotated

import typer

from matrixid.cli.console import say, say_labelled
from matrixid.cli.demos import DEMOS
from matrixid.cli.run import solve
from matrixid.errors import InputError, suggest


def demo(
    name: Annotated[
        str | None, typer.Argument(help="Leave it out to list the demos.", metavar="[NAME]")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Where to write.  [default: NAME]", metavar="DIR")
    ] = None,
    no_run: Annotated[bool, typer.Option("--no-run", help="Only write the input files.")] = False,
) -> None:
    """Write a small example's input files, then run them."""
    if name is None:
        for each, description in DEMOS.items():
            say(f"{each:<14}{description}")
        say()
        say("Run one with: matrixid demo plate --out plate")
        return
    if name not in DEMOS:
        raise InputError(f"There is no demo {name!r}. {suggest(name, DEMOS)}")

    from matrixid.cli.demos import inputs

    out = out or Path(name)
    files = inputs.write(name, out)
    say_labelled([("Inputs", f"{', '.join(files)} in {out}, simulated on a finer mesh with noise")])
    if not no_run:
        solve(out / "problem.toml", out, truth=inputs.script(name).truth)
        if values := getattr(inputs.script(name), "PARAMETERS", None):
            say_labelled([("Truth", ", ".join(f"{k} = {v:g}" for k, v in values.items()))])
    say_labelled([("Next", f"edit the inputs, then: {inputs.command(out)}")])
