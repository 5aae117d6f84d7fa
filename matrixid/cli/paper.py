"""`matrixid paper`."""

from itertools import product
from pathlib import Path
from typing import Annotated, Any

from mpi4py import MPI

import typer

from matrixid.cli.console import say, say_labelled, warn
from matrixid.cli.endings import NOT_CONVERGED, wait_for_all
from matrixid.errors import InputError, suggest

#: Each study's levels, unless others are given.
_STUDIES = {
    "tables": (6, 12, 24, 48, 96),
    "theorems-2d": (6, 12, 24, 48, 96),
    "theorems-3d": (4, 8, 16),
    "experiments": (48,),
}


def paper(
    # An option takes one value, so the rest of "--levels 6 12 24" arrives as arguments.
    more_levels: Annotated[list[int] | None, typer.Argument(hidden=True, metavar="LEVEL")] = None,
    example: Annotated[list[int] | None, typer.Option(help="Default: both.", metavar="1|2")] = None,
    variant: Annotated[
        list[str] | None,
        typer.Option(
            help="Default: all. Only blind runs without the true Q as its prior.",
            metavar="printed|tabulated|blind",
        ),
    ] = None,
    levels: Annotated[
        list[int] | None,
        typer.Option(help="Segments on each side. Default: 6 12 24 48 96.", metavar="N [N ...]"),
    ] = None,
    study: Annotated[
        str,
        typer.Option(
            help="tables: the paper's own. theorems-2d, theorems-3d: blind tests of its theorems. "
            "experiments: Example 2 from one to six experiments.",
            metavar="NAME",
        ),
    ] = "tables",
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="DIR")] = Path("out"),
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip the pictures.")] = False,
) -> None:
    """Reproduce the tables and figures of Hinze and Quyen (2016)."""
    if study not in _STUDIES:
        raise InputError(f"--study cannot be {study!r}. {suggest(study, _STUDIES)}")
    if more_levels and not levels:
        raise InputError(f"{more_levels[0]} belongs to no option. Put --levels before it.")
    if study != "tables" and (example or variant):
        raise InputError(f"--study {study} takes no --example or --variant. Leave them out.")
    given = [*(levels or _STUDIES[study]), *(more_levels or ())]
    if study == "experiments" and len(given) > 1:
        raise InputError("--study experiments runs on one mesh. Give one level.")

    from matrixid.files.folder import prepare
    from matrixid.paper import studies
    from matrixid.paper.reproduction import check_choice, checked_levels
    from matrixid.paper.variants import VARIANTS

    comm, dim = MPI.COMM_WORLD, 3 if study == "theorems-3d" else 2
    examples, variants = sorted(set(example or (1, 2))), list(dict.fromkeys(variant or VARIANTS))
    for choice in product(examples, variants):
        check_choice(*choice)
    given = checked_levels(given, dim, comm)
    prepare(comm, out)
    if study == "tables":
        done = studies.tables(examples, variants, given, comm, _report)
    elif study == "experiments":
        done = studies.experiments(given[0], comm, _report)
    else:
        done = studies.theorems(dim, given, comm, _report)
    done.write_numbers(comm, out)
    for line in "".join(f"\n{table}\n" for table in done.shown).split("\n"):
        say(line)
    if comm.rank == 0 and not no_report:
        done.draw(out)
    wait_for_all(comm)
    say_labelled([("Results", str(out))])
    if not done.converged:
        warn("A blind solve did not converge. The column 'converged' says which.")
        raise typer.Exit(NOT_CONVERGED)


def _report(row: dict[str, Any]) -> None:
    names = [name for name in ("example", "variant", "experiments", "level") if name in row]
    say(f"{', '.join(f'{name} {row[name]}' for name in names)}: {row['iterations']} steps")
