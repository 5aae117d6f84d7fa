"""A logged series: a table with times and no positions."""

import numpy as np

from matrixid.errors import InputError
from matrixid.files.inputs import Inputs
from matrixid.files.readings.positions import Placed, column_expression, no_column
from matrixid.files.readings.times import check_clock, check_span, time_roles, with_times
from matrixid.files.tables.headers import assign
from matrixid.files.tables.layout import NoHeaderError
from matrixid.files.tables.table import Table, open_table
from matrixid.missing import without_marks
from matrixid.problem import Series


def is_series(file: str, inputs: Inputs) -> bool:
    """Whether a table's header names a time, and not x and y."""
    for timed in (False, True):
        try:
            table = _open(file, inputs, [], timed)
        except NoHeaderError:
            continue
        # Without positions, a T is more likely a temperature whose x and y are misnamed.
        roles = time_roles(table, _time_mapping(inputs), ()) if timed else {}
        return "t" in roles and table.headers[roles["t"]].name != "T"
    return False


def read_series(
    file: str, column: str | None, inputs: Inputs, experiment: int | None = None
) -> Series:
    """A column, or an expression of columns, over time. Dates count from the experiment's start."""
    options = inputs.options_of(experiment)
    table = _open(file, inputs, inputs.notes, timed=True)
    roles = time_roles(table, _time_mapping(inputs), ())
    if not roles:
        raise no_column(table, "t", range(len(table.headers)))
    roles |= assign(table.headers, ["experiment"], {}, table.origin)
    expression, places = column_expression(table, roles, column)
    placed = Placed.read(table, roles, places.values(), 0, inputs, options.words, quietly=True)
    if len(placed.columns.names) > 1:
        raise InputError(f"{table.origin} logs several experiments. Give each its own file.")
    placed = with_times(placed, options, inputs)
    times = placed["t"]
    marks, notes = [*options.marks, *table.marks], inputs.notes
    arrays = {
        name: times
        if k == roles["t"]
        else without_marks(placed.columns.numbers[k], marks, origin=table.origin, notes=notes)
        for name, k in places.items()
    }
    values = np.broadcast_to(expression(**arrays), times.shape).astype(float)
    logged = ~np.isnan([*arrays.values(), np.zeros_like(times)]).any(axis=0)
    placed.refuse(logged & np.isnan(times), roles["t"], "is empty. Give every row's time.")
    if (bad := logged & ~np.isfinite(values)).any() or not logged.any():
        raise InputError(
            f"{placed.place(bad.argmax())}: {expression.text[:60]!r} has no finite value. "
            "Correct the row."
        )
    rows = np.flatnonzero(logged)
    rows = np.sort(rows[np.unique(times[rows] + 1j * values[rows], return_index=True)[1]])
    check_clock(placed.take(rows), values[rows], options, notes)
    check_span(times[rows], 0.0, table.origin, notes)
    series = Series(times[rows], values[rows])
    notes.append(
        f"{table.origin} logs {expression.text[:60]!r} from t = {series.times[0]:g} to "
        f"{series.times[-1]:g}. It is linear between its rows, and constant beyond its ends."
    )
    return series


def _time_mapping(inputs: Inputs) -> dict[str, str]:
    columns = inputs.options_of(None).columns
    return {role: columns[role] for role in ("t", "date") if columns.get(role)}


def _open(file: str, inputs: Inputs, notes: list[str], timed: bool) -> Table:
    path, sheet = inputs.locate(file)
    columns = _time_mapping(inputs)
    return open_table(inputs.use(path), notes, sheet=sheet, columns=columns, role="", timed=timed)
