"""A transient problem's loads and fixed values, as a few shapes that each have one history."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.forward.history import History
from matrixid.forward.model import Model
from matrixid.forward.quantities import JUMP
from matrixid.forward.symbols import Values
from matrixid.forward.terms.dirichlet import nodal
from matrixid.forward.terms.term import Part


@dataclass(frozen=True, eq=False)
class Drives:
    """Each column drives u − `initial` in one of the `experiments`, which come in order.

    Attributes:
        histories: None for a column whose steady state is the experiment's initial one.
        initial: A given initial state, in the first column of its experiment, which is a step.
    """

    experiments: NDArray
    histories: list[History | None]
    loads: NDArray
    values: NDArray
    initial: NDArray


def initial_states(model: Model) -> list[Part | None]:
    """Each experiment's u at t = 0, or None where it is the steady state. Collective."""
    equation, grid, parts = model.problem.equation, model.grid, []
    everywhere = np.ones(grid.vertices.owned, dtype=bool), np.arange(grid.cells.owned)
    for k, (experiment, label) in enumerate(
        zip(model.problem.experiments, model.labels, strict=True)
    ):
        value = next(
            v for v in (experiment.initial, equation.initial, equation.ambient) if v is not None
        )
        if not isinstance(value, str):
            parts.append(nodal(model.assembler, value, f"{label}: initial", *everywhere))
            continue
        if model.unanchored(next(f for f in model.families if k in f.experiments)).any():
            raise InputError(
                f'{label}: initial = "steady", but an insulated body has no one steady state. '
                "Give the initial value, or a boundary with a value or transfer."
            )
        parts.append(None)  # type: ignore[arg-type]
    return parts  # type: ignore[return-value]


def find_drives(model: Model, initial: list[Part | None], scalars: NDArray, end: float) -> Drives:
    """The drives up to the time `end`. Those with the same history share a column. Collective."""
    columns = [
        (k, *column)
        for k, start in enumerate(initial)
        for column in _columns(model, k, start, model.symbols.values(scalars, k), end)
    ]
    experiments, histories, arrays = zip(*columns, strict=True)
    return Drives(np.array(experiments), list(histories), *np.stack(arrays, axis=2))


def _columns(
    model: Model, k: int, initial: Part | None, values: Values, end: float
) -> Iterator[tuple[History | None, NDArray]]:
    """Each history with its load, value and initial state."""
    step, shape = History.step(end), (3, model.grid.vertices.owned)
    first = np.zeros(shape)
    columns = {step.key: (step, first)}
    for row, role in enumerate(("load", "value")):
        for part in model.parts(k, role):
            for vector, history in part.in_time(model.comm, values, end):
                peak, history = history.normalised()
                if peak:
                    columns.setdefault(history.key, (history, np.zeros(shape)))[1][row] += (
                        peak * vector
                    )
    if initial is None:
        before, moment = np.zeros(shape), {**values, "t": -JUMP * end}
        before[:2] = [model.vector(k, role, moment) for role in ("load", "value")]
        first -= before
    else:
        first[2] = initial({**values, "t": 0.0})
        first[1] -= first[2] * model.fixed[:, k]
    yield from columns.values()
    if initial is None:
        yield None, before
