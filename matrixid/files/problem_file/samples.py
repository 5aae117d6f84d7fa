"""A field given as a table: each place takes the value of the nearest row."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError
from matrixid.files.inputs import Inputs
from matrixid.files.readings.positions import Placed, column_expression
from matrixid.files.search import barycentric, kd_tree
from matrixid.files.tables.headers import AXES, assign, candidates
from matrixid.files.tables.table import open_table
from matrixid.missing import find_marks, without_marks
from matrixid.parallel import total
from matrixid.problem.expressions import parse


@dataclass(frozen=True, eq=False)
class Samples:
    """The rows of a table, the same on every rank."""

    origin: str
    points: NDArray
    values: NDArray
    lines: NDArray

    @property
    def text(self) -> str:
        """What a checkpoint knows this field by."""
        return hashlib.sha256(self.points.tobytes() + self.values.tobytes()).hexdigest()

    def __call__(self, x: NDArray) -> NDArray:
        """Rows that are equally near share a place, so that neither order nor rounding decides."""
        dim = self.points.shape[1]
        distances, rows = self._tree.query(x[:dim].T, k=range(1, min(2**dim, len(self.points)) + 1))
        tied = distances <= distances[:, :1] * (1 + 1e-6)
        return (self.values[rows] * tied).sum(axis=1) / tied.sum(axis=1)

    def check_reach(self, box: NDArray) -> None:
        """Refuse a table that is meant for another body, origin or unit."""
        dim, (low, high) = self.points.shape[1], box
        margin = 0.05 * (high - low).max()
        within = ((self.points > low[:dim] - margin) & (self.points < high[:dim] + margin)).all(1)
        spans = np.ptp(self.points, axis=0).max() / (high - low).max()
        if not within.any() or 0 < spans < 2e-3 or (spans > 50 and within.sum() < 4):
            raise InputError(
                f"The positions in {self.origin} do not fit the mesh. Check their origin and unit."
            )

    def covers(self, comm: MPI.Comm, points: NDArray, box: NDArray) -> bool:
        """Whether each point is as near to a row as rows are to each other. Collective."""
        sides = np.diff(box, axis=0)[0, : self.points.shape[1]]
        tree = kd_tree(self.points / sides)
        distances, rows = tree.query(points / sides)
        spacings = tree.query(tree.data, k=[min(9, len(self.points))])[0][:, 0]
        return not total(comm, int((distances > 2 * spacings[rows]).sum()))

    def selected(self) -> "Samples":
        if not (chosen := self.values != 0).any():
            raise InputError(f"No row of {self.origin} meets the condition. Correct it.")
        arrays = {name: getattr(self, name)[chosen] for name in ("points", "values", "lines")}
        return replace(self, **arrays)

    def vertices(self, mesh: Mesh) -> NDArray | None:
        """This rank's vertices with a row on them, if every row is on one. Collective."""
        dim, topology = mesh.geometry.dim, mesh.topology
        corners = mesh.geometry.x[mesh.geometry.dofmaps[0], :dim]
        edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        distances, rows = self._tree.query(corners)
        near = distances <= 0.02 * edges.min(axis=1, keepdims=True)
        if len(self._unmet(mesh.comm, rows[near])):
            return None
        vertices = topology.connectivity(dim, 0).array.reshape(-1, dim + 1)
        return np.unique(vertices[near]).astype(np.int32)

    def cells(self, comm: MPI.Comm, corners: NDArray) -> NDArray:
        """For each of this rank's cells, whether a row lies in it. Collective."""
        centres = corners.mean(axis=1)
        radii = 1.1 * np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        near = np.flatnonzero(self._tree.query(centres)[0] <= radii)
        lists = self._tree.query_ball_point(centres[near], radii[near])
        cells = np.repeat(near, [len(each) for each in lists])
        rows = np.concatenate([[], *lists]).astype(int)
        inside = barycentric(corners[cells], self.points[rows]).min(axis=1) > -1e-3
        if len(lost := self._unmet(comm, rows[inside])):
            raise InputError(
                f"{self.origin}, line {self.lines[lost[0]]}: {self.points[lost[0]].tolist()} is "
                "outside the mesh. Correct the row, or remove it."
            )
        return np.isin(np.arange(len(corners)), cells[inside])

    def _unmet(self, comm: MPI.Comm, rows: NDArray) -> NDArray:
        """The rows whose place no rank lists."""
        met = total(comm, np.bincount(rows, minlength=len(self.points)))
        return np.flatnonzero(met + met[self._tree.query(self.points)[1]] == 0)

    @cached_property
    def _tree(self) -> Any:
        return kd_tree(self.points)


def read_samples(file: str, column: str | None, key: str, dim: int, inputs: Inputs) -> Samples:
    """The values of a column or an expression for this key. For `where` they are 0 or 1."""
    path, sheet = inputs.locate(file)
    table = open_table(inputs.use(path), inputs.notes, sheet=sheet, role="")
    roles = assign(table.headers, AXES, {}, table.origin)
    if column is None and key == "where":
        expression, places = parse("1"), dict[str, int]()
    else:
        expression, places = column_expression(table, roles, column)
    placed = Placed.read(table, roles, places.values(), dim, inputs, quietly=True)
    arrays = {name: placed.columns.numbers[k] for name, k in places.items()}
    _check_field(placed, arrays, key, inputs)
    result = np.broadcast_to(expression(**arrays), placed.columns.lines.shape).astype(float)
    empty = np.isnan([*arrays.values(), np.zeros(len(result))]).any(axis=0)
    if key == "where":
        if not expression.is_condition and empty.any() and (result == 0).any():
            raise InputError(
                f"In {table.origin}, {column!r} has both zeros and empty cells, so it is unclear "
                "which rows count. Give a condition, or a column of 0 and 1."
            )
        result, empty = (np.nan_to_num(result) != 0).astype(float), np.zeros_like(empty)
    # A boundary's values are often filled in only where they apply.
    kept = ~empty if key != "source" and not empty.all() else np.ones_like(empty)
    if (bad := kept & ~np.isfinite(result)).any():
        raise InputError(
            f"{table.origin}, line {placed.columns.lines[bad.argmax()]}: "
            f"{expression.text[:60]!r} has no finite value. Fill in the row, with 0 for none."
        )
    if key != "where":
        inputs.notes.append(
            f"{table.origin} gives a {key}: each place takes the nearest of {kept.sum():,} rows."
        )
    return Samples(table.origin, placed.points(kept), result[kept], placed.columns.lines[kept])


def _check_field(placed: Placed, arrays: dict[str, NDArray], key: str, inputs: Inputs) -> None:
    """Empty the marks for no value. In a source, a lone large number may well be meant."""
    table, notes = placed.table, inputs.notes
    for name, values in arrays.items():
        if key == "source":
            marks = find_marks(values, table.marks).sure
            text = "{}: {:g} was used, but may be a mark for no value. If so, write 0 there."
            notes += [Caution(text.format(table.origin, mark)) for mark in marks]
        elif key != "where":
            arrays[name] = without_marks(values, table.marks, origin=table.origin, notes=notes)
    timed = any(table.headers[k].name != "T" for k in candidates(table.headers, "t", {}))
    if timed and len(np.unique(keys := placed.sensors())) < len(keys):
        notes.append(
            Caution(
                f"{table.origin} has several times for one place, but a table with positions is "
                "constant in time. Keep one time, or give a log without positions."
            )
        )
