"""The list of commands."""

from typing import Annotated

import typer

from matrixid.cli.check import check
from matrixid.cli.console import say
from matrixid.cli.demo import demo
from matrixid.cli.paper import paper
from matrixid.cli.plan import plan
from matrixid.cli.plot import plot
from matrixid.cli.run import run
from matrixid.cli.simulate import simulate

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (run, check, simulate, plan, plot, demo, paper):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"matrixid {version('matrixid')}")
        raise typer.Exit


@app.callback()
def matrixid(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Identify the matrix coefficient Q of -div(Q grad u) = f from measurements of u.

    Each command also runs under mpirun. Start with: matrixid demo plate --out plate

    Exit status: 0 done, 1 failed, 2 bad input, 3 not converged, 130 interrupted.
    """
