"""The table of `[coefficient] measured`."""

import numpy as np

from matrixid.errors import InputError
from matrixid.files.inputs import Inputs
from matrixid.files.readings.positions import Placed
from matrixid.files.tables.headers import AXES, assign, named
from matrixid.files.tables.table import open_table
from matrixid.linalg import tensors
from matrixid.problem import Measured


def read_measured(file: str, dim: int, inputs: Inputs) -> Measured:
    path, sheet = inputs.locate(file)
    table = open_table(inputs.use(path), inputs.notes, sheet=sheet, role="")
    roles, entries = (
        assign(table.headers, (*AXES, "sigma"), {}, table.origin),
        tensors.components(dim),
    )
    given = {name: places[0] for name in ("q", *entries) if (places := named(table.headers, name))}
    diagonal = [name for name, (i, j) in entries.items() if i == j]
    if "sigma" not in roles or list(given) not in (["q"], diagonal, list(entries)):
        raise InputError(
            f"{table.origin} needs the columns {', '.join(AXES[:dim])}, then either q or "
            f"{', '.join(entries)}, and sigma, the standard deviation of the natural logarithm."
        )
    if list(given) == diagonal:
        inputs.notes.append(f"{table.origin} has no entries off the diagonal. They are taken as 0.")
    placed = Placed.read(table, roles | given, (), dim, inputs)
    for name in (*given, "sigma"):
        column = placed.roles[name]
        placed.refuse(np.isnan(placed[name]), column, "has no value. Give one, or remove the row.")
        if name in ("q", "sigma", *diagonal):
            placed.refuse(placed[name] <= 0, column, "is {}. Give a positive number.")
    if "q" in given:
        return Measured(placed.points(), placed["q"], placed["sigma"])
    matrices = np.zeros((len(placed["sigma"]), dim, dim))
    for name in given:
        i, j = entries[name]
        matrices[:, i, j] = matrices[:, j, i] = placed[name]
    return Measured(placed.points(), matrices, placed["sigma"])
