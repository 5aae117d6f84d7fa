"""The files of a plan: the result and the candidates that it starts from, and `plan.csv`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.files.coefficients import StoredTensor
from matrixid.files.inputs import Inputs
from matrixid.files.readings.positions import Placed, no_column
from matrixid.files.results.stored import Stored
from matrixid.files.tables.headers import AXES, assign
from matrixid.files.tables.table import open_table
from matrixid.files.tables.writing import write_table
from matrixid.inverse.planning.knowledge import Earlier
from matrixid.inverse.planning.plan import Design


def as_earlier(stored: Stored, origin: str) -> Earlier:
    Q = StoredTensor(origin, stored.points[:, : stored.dim], stored.cells, stored.Q)
    names = [each["name"] for each in stored.summary["experiments"]]
    ranges = {name: float(np.ptp(stored.point_data.get(name, np.nan))) for name in names}
    return Earlier(origin, stored.summary, Q, np.sqrt(np.nanmean(stored.fit["u"] ** 2)), ranges)


def read_candidates(given: str, dim: int) -> NDArray:
    inputs = Inputs(Path())
    path, sheet = inputs.locate(given)
    table = open_table(inputs.use(path), inputs.notes, sheet=sheet)
    roles = assign(table.headers, AXES, {}, table.origin)
    for axis in (each for each in AXES[:2] if each not in roles):
        raise no_column(table, axis, [])
    return Placed.read(table, roles, (), dim, inputs, quietly=True).points()


def write_plan(design: Design, path: Path) -> None:
    rows, axes = design.proposals, AXES[: design.candidates.shape[1]]
    places = {axis: [each.at[k] for each in rows] for k, axis in enumerate(axes)}
    left = [each.variance_left for each in rows]
    write_table(path, {"kind": [each.kind for each in rows], **places, "variance_left": left})


def account(design: Design) -> Iterator[tuple[str, str]]:
    """A plan in a few labelled lines, for a terminal."""
    basis = "the fit to the readings" if design.fitted else "the prior, as there are no readings yet"
    yield "Plan", f"for the variance of {design.focus}, from {basis}"
    for number, each in enumerate(design.proposals, start=1):
        at = ", ".join(f"{coordinate:.8g}" for coordinate in each.at)
        yield f"{each.kind.title()} {number}", f"({at}) leaves {100 * each.variance_left:.3g}%"
    for name, each in design.intervals.items():
        text = "{} is {:.4g}; 95%: {:.4g} to {:.4g}".format(name, each.value, *each.present)
        after = ", and with the proposals {:.4g} to {:.4g}".format(*each.proposed)
        yield "Interval", text + after * bool(design.proposals)
    yield from (("Note", each) for each in design.notes)
    yield from (("Warning", each) for each in design.warnings)
