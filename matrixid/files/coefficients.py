"""A tensor as users give one: a number, a matrix, or an earlier result on any mesh."""

import hashlib
import json
import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.inputs import Inputs
from matrixid.files.meshes import read_simplices
from matrixid.files.meshes.checks import naming
from matrixid.files.search import CellFinder
from matrixid.linalg import tensors
from matrixid.meshing.simplices import Simplices
from matrixid.parallel import agreed, on_root


@dataclass(frozen=True, eq=False)
class StoredTensor:
    """A matrix for each cell of a file's mesh, as a function of x."""

    origin: str
    points: NDArray
    cells: NDArray
    matrices: NDArray

    @property
    def text(self) -> str:
        """What a checkpoint knows this field by."""
        return hashlib.sha256(self.points.tobytes() + self.matrices.tobytes()).hexdigest()

    def __call__(self, x: NDArray) -> NDArray:
        points = x[: self.points.shape[1]].T
        # One far point is enough to refuse, and searching for many is slow.
        for chosen in (points[:: 1 + len(points) // 200], points):
            cells, outside = self._finder(chosen)
            # Two meshes of one curved body differ by a part of a cell.
            if (far := outside > 1).any():
                raise InputError(
                    f"{self.origin} does not cover the mesh at {chosen[far][0].tolist()}. "
                    "Give a result on the same body, in the same unit of length."
                )
        return np.moveaxis(self.matrices[cells], 0, -1)

    @cached_property
    def _finder(self) -> CellFinder:
        return CellFinder(self.points, self.cells)


def load_tensor(
    given: Any, mesh: Mesh, inputs: Inputs | None = None, *, several: bool = False
) -> Any:
    """A number or a matrix, as such or as text, or a result's file or folder. Collective.

    Where `several` will do, a file gives a list: its samples, or its one tensor.
    """
    dim, inputs = mesh.geometry.dim, inputs or Inputs(Path())
    if isinstance(given, str) and re.fullmatch(
        r"(?i)\s*(\[.*\]|[-+\d.,e]+|-?inf|nan)\s*", given, re.S
    ):
        given = _literal(given)
    if not isinstance(given, str | Path):
        return _constant(given, dim)
    stored = on_root(mesh.comm, lambda: _read(str(given), dim, inputs))
    with agreed(mesh.comm):
        cells = mesh.geometry.dofmaps[0]
        stored[0](mesh.geometry.x[cells[:: 1 + len(cells) // 1000]].mean(axis=1).T)
    if len(stored) > 1 and not several:
        raise InputError(f"{stored[0].origin} holds {len(stored)} samples. Give a result.vtu.")
    for each in stored[1:]:
        vars(each)["_finder"] = stored[0]._finder
    return stored if several else stored[0]


def _literal(text: str) -> Any:
    try:
        # JSON wants a digit on each side of the point.
        return json.loads(re.sub(r"[-+\w.]+", lambda number: repr(float(number[0])), text))
    except (ValueError, RecursionError):
        raise InputError(
            f"{text[:60]!r} is neither a number nor a matrix. Write 2.5 or [[2, 0.5], [0.5, 1]]."
        ) from None


def _constant(given: Any, dim: int) -> float | NDArray:
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.shape not in ((), (dim, dim)) or not np.isfinite(matrix).all():
        raise InputError(
            f"{str(given)[:80]} is no tensor for a {dim}D mesh. "
            f"Give a finite number or a {dim}×{dim} matrix."
        )
    if abs(matrix - matrix.T).max() > 1e-9 * abs(matrix).max():
        raise InputError(f"{matrix.tolist()} is not symmetric. Make q12 equal q21.")
    return matrix if matrix.ndim else float(matrix)


def _read(given: str, dim: int, inputs: Inputs) -> list[StoredTensor]:
    path = inputs.locate(given)[0]
    if os.path.isdir(path):  # noqa: PTH112 (this one never raises)
        path /= "result.pvtu" if (path / "result.pvtu").is_file() else "result.vtu"
    mesh = read_simplices(inputs.use(path))
    inputs.paths += mesh.files
    with naming(path):
        if mesh.points.shape[1] != dim:
            raise InputError(
                f"It is {mesh.points.shape[1]}D, but the mesh is {dim}D. Give another."
            )
        drawn = [name for name in mesh.cell_data if re.fullmatch(r"Q_\d+", name)]
        single = "Q" in mesh.cell_data or "q11" in mesh.cell_data or not drawn
        matrices = np.array([_matrices(mesh, dim, name) for name in (["Q"] if single else drawn)])
        sizes = abs(matrices).max(axis=(2, 3), keepdims=True)
        if not np.isfinite(sizes).all() or (abs(matrices - matrices.mT) > 1e-6 * sizes).any():
            raise InputError("Its Q is not finite and symmetric in every cell. Correct it.")
        solid = np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]) != 0
        if not solid.any():
            raise InputError("Its cells have no volume. Give the result.vtu of a run.")
    cells = mesh.cells[solid]
    return [StoredTensor(path.name, mesh.points, cells, each[solid]) for each in matrices]


def _matrices(mesh: Simplices, dim: int, array: str) -> NDArray:
    arrays, count = mesh.cell_data, len(mesh.cells)
    width = arrays[array].size // count if array in arrays else 0
    if width == 1:
        return arrays[array].reshape(-1, 1, 1) * np.eye(dim)
    if width in (9, dim * dim):
        side = round(width**0.5)
        full = arrays[array].reshape(-1, side, side).astype(float)
        if side > dim and not full[:, 1, 1].any() and full[:, 1, 0].any():
            return full.reshape(-1, 9)[:, :4].reshape(-1, 2, 2)  # as DOLFINx's writers pad it
        return full[:, :dim, :dim]
    places = tensors.components(dim)
    if any(name not in arrays or arrays[name].size != count for name in places):
        raise InputError(
            f"It has no cell array Q of 1 or 9 components, nor {', '.join(places)}. "
            "Give the result.vtu of a run."
        )
    matrices = np.empty((count, dim, dim))
    for name, (i, j) in places.items():
        matrices[:, i, j] = matrices[:, j, i] = arrays[name].ravel()
    return matrices
