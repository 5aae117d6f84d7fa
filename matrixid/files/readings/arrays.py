"""Readings that come as arrays of a mesh file, on the problem's mesh or on another."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.files.inputs import Inputs
from matrixid.files.meshes import read_simplices
from matrixid.files.readings.names import match
from matrixid.files.readings.options import Options
from matrixid.files.readings.outline import Outline, outline
from matrixid.files.tables.headers import Header, candidates, ignored_note, rivals_note
from matrixid.meshing.simplices import Simplices
from matrixid.missing import without_marks
from matrixid.parallel import largest
from matrixid.problem import Readings

_IMAGES = (".vti", ".vtr")


@dataclass(frozen=True, eq=False)
class MeshArray:
    """One value for each vertex of a mesh, or for each of its cells.

    If `spread`, the arrays hold this rank's rows. The outline is that of all rows.
    """

    origin: str
    points: NDArray
    cells: NDArray
    values: NDArray
    per_cell: bool
    spread: bool
    outline: Outline

    def readings(self) -> Readings:
        points = self.points[self.cells].mean(axis=1) if self.per_cell else self.points
        return Readings(points, self.values, origin=self.origin, spread=self.spread)


def mesh_arrays(
    path: Path, names: Collection[str], options: Options, inputs: Inputs
) -> dict[str, MeshArray | Readings]:
    """The array of each of `names` that has one; or else the array of u, under the name ""."""
    return choose_arrays(read_simplices(path), names, options, inputs, MPI.COMM_SELF)


def choose_arrays(
    mesh: Simplices, names: Collection[str], options: Options, inputs: Inputs, comm: MPI.Comm
) -> dict[str, MeshArray | Readings]:
    """The same of a file of which each rank holds some rows. Collective."""
    path, columns, dim, notes = mesh.files[0], options.columns, options.dim, inputs.notes
    inputs.paths += mesh.files
    if mesh.points.shape[1] != dim:
        raise InputError(
            f"{path.name} is {mesh.points.shape[1]}D, but the mesh is {dim}D. "
            "Give readings on the same body, or as a table with x, y and z."
        )
    at_points, in_cells = _scalars(mesh.point_data), _scalars(mesh.cell_data)
    arrays = in_cells | at_points
    chosen = {name: key for name in names if (key := match(name, arrays)) is not None}
    if not chosen or (columns.get("u") and len(names) < 2):
        # The only cell array of an ordinary mesh file is more likely its materials than readings.
        main = at_points or (in_cells if path.suffix.lower() in _IMAGES else {})
        chosen = _unnamed(path.name, list(main), list(arrays), names, columns)
        if "" in chosen:
            inputs.notes.append(f"{path.name}: the array {chosen['']!r} was taken for u.")
            rivals = [Header.read(key) for key in main if key != chosen[""] and "u" not in columns]
            rivals = [each for each in rivals if not each.is_label]
            notes += rivals_note(Header.read(chosen[""]), rivals, path.name)
    headers = list(map(Header.read, arrays))
    masks = {headers[k].text for k in candidates(headers, "valid", columns)}
    if unread := [each for each in headers if each.text not in {*chosen.values(), *masks}]:
        notes.append(ignored_note(unread, (), path.name, "array"))
    found: dict[str, MeshArray | Readings] = {}
    for name, key in chosen.items():
        origin = f"{path.name}, array {key!r}"
        if largest(comm, np.isinf(arrays[key]).any()):
            raise InputError(f"{origin} has infinite values. Write NaN for a missing reading.")
        data = mesh.point_data if key in at_points else mesh.cell_data
        masked = np.ma.array(arrays[key], mask=_hidden(data, key in at_points, columns))
        values = without_marks(masked, options.marks, origin=origin, notes=notes, comm=comm)
        if key not in at_points and dim == 2 and path.suffix.lower() in _IMAGES:
            found[name] = _pixels(mesh, values, origin)
        else:
            found[name] = MeshArray(
                origin,
                mesh.points,
                mesh.cells,
                values,
                key not in at_points,
                comm.size > 1,
                outline(values, comm),
            )
    return found


def _hidden(arrays: Mapping[str, NDArray], at_points: bool, columns: Mapping[str, str]) -> NDArray:
    """Where a mask says that there is no value, or VTK hides the place."""
    names = [name for name, values in arrays.items() if values.size == len(values)]
    flags = candidates(list(map(Header.read, names)), "valid", columns)
    masks = [arrays[names[k]].ravel() == 0 for k in flags]
    if "vtkGhostType" in names:
        masks.append(arrays["vtkGhostType"].ravel().astype(int) & (2 if at_points else 32) > 0)
    return np.any(masks, axis=0)


def _scalars(arrays: Mapping[str, NDArray]) -> dict[str, NDArray]:
    return {
        name: values.ravel().astype(float)
        for name, values in arrays.items()
        if values.size == len(values)
        and not name.startswith(("gmsh:", "vtk", "matrixid_"))
        and name.casefold() != "valid"
    }


def _unnamed(
    origin: str,
    main: list[str],
    keys: list[str],
    names: Collection[str],
    columns: Mapping[str, str],
) -> dict[str, str]:
    """The array that holds u, where none is named after an experiment."""
    usual = candidates([Header.read(key) for key in keys], "u", columns)
    if len(usual) == 1:
        return {"": keys[usual[0]]}
    if "u" not in columns:
        if len(main) == 1:
            return {"": main[0]}
        if main and not names:
            return {key: key for key in main}
    wanted = columns.get("u") or next(iter(names), "") or "u"
    raise InputError(
        f"{origin} has no array {wanted!r}. Name an array after each experiment, or choose one "
        f'with columns = {{ u = "…" }} under [data]. {suggest(wanted, keys)}'
    )


def _pixels(mesh: Simplices, values: NDArray, origin: str) -> Readings:
    """One reading at each pixel's centre, which is the middle of its triangles' long side."""
    corners = mesh.points[mesh.cells]
    lengths = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1), axis=2)
    ends = np.arange(3) != lengths.argmax(axis=1)[:, None]
    diagonals = np.sort(mesh.cells[ends].reshape(-1, 2), axis=1).astype(np.int64)
    _, first = np.unique(diagonals @ [len(mesh.points), 1], return_index=True)
    return Readings(mesh.points[diagonals[first]].mean(axis=1), values[first], origin=origin)
