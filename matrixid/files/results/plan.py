"""The files of a plan: the result and the candidates that it starts from, and `plan.csv`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.files.coefficients import StoredTensor
from matrixid.files.inputs import Inputs
from matrixid.files.readings.positions import Placed, no_column
from matrixid.files.results.grid import Grid
from matrixid.files.results.reading import read
from matrixid.files.results.writing import gather, is_partitioned
from matrixid.files.tables.headers import AXES, assign
from matrixid.files.tables.table import open_table
from matrixid.files.tables.writing import write_table
from matrixid.inverse.planning.knowledge import Earlier
from matrixid.inverse.planning.plan import Design
from matrixid.inverse.records import Solution
from matrixid.parallel import on_root
from matrixid.problem import Problem
from matrixid.problem.checks import numbers, refuse


def load_earlier(result: Solution | Path | str, problem: Problem) -> Earlier:
    """Collective."""
    if not isinstance(result, Solution | Path | str):
        refuse("result", result, "a Result, or the folder of one")
    gathered = gather(result) if isinstance(result, Solution) else None

    def load() -> Earlier:
        stored, origin = (gathered, "This") if gathered else (read(str(result)), str(result))
        Q = StoredTensor(origin, stored.points[:, : stored.dim], stored.cells, stored.Q)
        names = [each["name"] for each in stored.summary["experiments"]]
        ranges = {name: np.ptp(stored.point_data.get(name, np.nan)) for name in names}
        return Earlier(origin, stored.summary, Q, np.sqrt(np.nanmean(stored.fit["u"] ** 2)), ranges)

    return on_root(problem.mesh.comm, load)


def load_candidates(given: Any, problem: Problem) -> NDArray:
    """Positions from an array or a table. Collective."""
    dim, inputs = problem.mesh.geometry.dim, Inputs(Path())

    def load() -> NDArray:
        path, sheet = inputs.locate(str(given))
        table = open_table(inputs.use(path), inputs.notes, sheet=sheet)
        roles = assign(table.headers, AXES, {}, table.origin)
        for axis in (each for each in AXES[:2] if each not in roles):
            raise no_column(table, axis, [])
        return Placed.read(table, roles, (), dim, inputs, quietly=True).points()

    if isinstance(given, str | Path):
        return on_root(problem.mesh.comm, load)
    points = numbers("candidates", given, wanted := f"finite positions of shape (n, {dim})")
    if points.shape[1:] != (dim,) or not len(points) or not np.isfinite(points).all():
        refuse("candidates", given, wanted)
    return points


def flat_body(mesh: Mesh) -> Grid | None:
    """A 2D mesh on rank 0, unless it is too large to gather. Collective."""
    flat = mesh.geometry.dim == 2 and not is_partitioned(mesh)
    return Grid.piece(mesh, {}, {}, 0.0).gather(mesh) if flat else None


def write_plan(design: Design, path: Path) -> None:
    rows, axes = design.proposals, AXES[: design.candidates.shape[1]]
    places = {axis: [each.at[k] for each in rows] for k, axis in enumerate(axes)}
    left = [each.variance_left for each in rows]
    write_table(path, {"kind": [each.kind for each in rows], **places, "variance_left": left})


def account(design: Design) -> Iterator[tuple[str, str]]:
    """A plan in a few labelled lines, for a terminal."""
    basis = (
        "the fit to the readings" if design.fitted else "the prior, as there are no readings yet"
    )
    yield "Plan", f"for the variance of {design.focus}, from {basis}"
    for number, each in enumerate(design.proposals, start=1):
        at = ", ".join(f"{coordinate:.8g}" for coordinate in each.at)
        yield f"{each.kind.title()} {number}", f"({at}) leaves {100 * each.variance_left:.3g}%"
    for name, ends in design.intervals.items():
        text = "{} is {:.4g}; 95%: {:.4g} to {:.4g}".format(name, ends.value, *ends.present)
        after = ", and with the proposals {:.4g} to {:.4g}".format(*ends.proposed)
        yield "Interval", text + after * bool(design.proposals)
    yield from (("Note", each) for each in design.notes)
    yield from (("Warning", each) for each in design.warnings)
