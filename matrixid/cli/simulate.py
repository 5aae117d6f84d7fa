"""`matrixid simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from matrixid.cli.console import say_labelled, say_notes


def simulate(
    problem: Annotated[Path, typer.Argument(help="The problem file.", metavar="PROBLEM.toml")],
    coefficient: Annotated[
        str,
        typer.Option(
            help='A result.vtu or samples.vtu, a number or a matrix: "[[2,0.5],[0.5,1]]".',
            metavar="X",
        ),
    ],
    out: Annotated[Path, typer.Option(help="Where to write.", metavar="DIR")] = Path("out"),
    noise: Annotated[
        str | None,
        typer.Option(help="A standard deviation, or a share of the rms: 1%.", metavar="SIZE"),
    ] = None,
    seed: Annotated[int, typer.Option(help="Picks the noise draw.", min=0, metavar="N")] = 0,
    refine: Annotated[
        int, typer.Option(help="Halve the mesh size N times for the solve.", min=0, metavar="N")
    ] = 0,
) -> None:
    """Solve for u with a given Q, and write readings.csv."""
    from matrixid import api
    from matrixid.files.folder import prepare, staged
    from matrixid.files.readings.writing import write_readings

    given = api.load(problem, need_data=False)
    comm = given.mesh.comm
    say_notes(given.notes)
    prepare(comm, out)
    simulated = api.simulate(given, coefficient, noise=_level(noise), seed=seed, refine=refine)
    with staged(comm, out, "readings") as stage:
        write_readings(simulated, stage / "readings.csv")
    say_labelled([("Readings", str(out / "readings.csv"))])


def _level(noise: str | None) -> float | str | None:
    """Zero is no noise. Whatever is not a number is judged by `Data`."""
    if noise is None:
        return None
    try:
        number = float(noise.strip().removesuffix("%"))
    except ValueError:
        return noise
    return None if number == 0 else noise if "%" in noise else number
