"""`matrixid plot`."""

from pathlib import Path
from typing import Annotated

from mpi4py import MPI

import typer

from matrixid.cli.console import say_labelled, warn


def plot(
    folder: Annotated[Path, typer.Argument(help="A folder that `run` wrote.", metavar="DIR")],
    out: Annotated[
        Path | None,
        typer.Option(help="Write pictures and report there, with no window.", metavar="DIR"),
    ] = None,
    picture: Annotated[
        str,
        typer.Option(
            help="For the window: components, surfaces, slices, directions, uncertainty, setup, "
            "series, frames or residuals.",
            metavar="NAME",
        ),
    ] = "components",
) -> None:
    """Draw a saved result again.

    Opens a window where there is a display. Otherwise writes the pictures and the report into DIR.
    """
    # Loading PETSc is collective, so all ranks import although one draws.
    from matrixid import api, view
    from matrixid.files import results
    from matrixid.parallel import on_root

    def draw() -> None:
        stored = results.read(folder)
        if out is None and view.has_display():
            view.show(stored, picture)
            return
        for note in api.draw(stored, out or folder):
            warn(note)
        say_labelled([("Report", str((out or folder) / "report.html"))])

    on_root(MPI.COMM_WORLD, draw)
