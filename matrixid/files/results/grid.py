"""A mesh with its arrays: one rank's piece, or the whole in input order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.fem.grid import cell_keys
from matrixid.linalg import tensors

#: The arrays by which a piece's vertices and cells find their places in the whole.
_INDEX = "matrixid_input_index"


@dataclass(frozen=True, eq=False)
class Grid:
    points: NDArray
    cells: NDArray
    cell_data: dict[str, NDArray]
    point_data: dict[str, NDArray]

    @classmethod
    def piece(
        cls, mesh: Mesh, cell_data: Mapping[str, NDArray], states: Mapping[str, Function], z: float
    ) -> "Grid":
        """This rank's own cells and their vertices. `z` places a flat mesh. Collective."""
        keys, geometry = cell_keys(mesh), mesh.geometry
        corners = geometry.dofmaps[0][: len(keys)]
        used = np.zeros(len(geometry.x), dtype=bool)
        used[corners] = True
        point_data = {}
        for name, state in states.items():
            state.x.scatter_forward()
            values = np.empty(len(used))
            values[corners] = state.x.array[state.function_space.dofmap.list[: len(keys)]]
            point_data[name] = values[used]
        point_data[_INDEX] = np.asarray(geometry.input_global_indices, dtype=np.int64)[used]
        points = geometry.x[used]
        if geometry.dim == 2:
            points[:, 2] = z
        return cls(points, (np.cumsum(used) - 1)[corners], {**cell_data, _INDEX: keys}, point_data)

    @classmethod
    def merge(cls, pieces: Sequence["Grid"]) -> "Grid":
        """Join pieces into the whole, in input order."""
        cell_data = join([piece.cell_data for piece in pieces])
        point_data = join([piece.point_data for piece in pieces])
        order = np.argsort(cell_data.pop(_INDEX))
        keys = point_data.pop(_INDEX)
        _, first, places = np.unique(keys, return_index=True, return_inverse=True)
        offsets = np.cumsum([0, *(len(piece.points) for piece in pieces)])
        cells = np.concatenate([p.cells + start for p, start in zip(pieces, offsets, strict=False)])
        return cls(
            np.concatenate([piece.points for piece in pieces])[first],
            places[cells[order]],
            {name: array[order] for name, array in cell_data.items()},
            {name: array[first] for name, array in point_data.items()},
        )

    def gather(self, mesh: Mesh) -> "Grid | None":
        """The whole on rank 0, and None elsewhere. Collective."""
        pieces = [self] if mesh.comm.size == 1 else mesh.comm.gather(self)
        return Grid.merge(pieces) if mesh.comm.rank == 0 else None


def join(tables: Sequence[Mapping[str, NDArray]]) -> dict[str, NDArray]:
    """Put tables with the same columns end to end."""
    if len(tables) == 1:
        return dict(tables[0])
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def cell_values(function: Function) -> NDArray:
    """A DG0 Function's value in each owned cell."""
    space = function.function_space
    owned = space.mesh.topology.index_map(space.mesh.topology.dim).size_local
    return function.x.array.reshape(-1, *function.ufl_shape)[space.dofmap.list[:owned, 0]]


def padded(matrices: NDArray) -> NDArray:
    """Rows of nine: each matrix in the upper left of a row-major 3×3 one."""
    extra = (0, 3 - matrices.shape[-1])
    return np.pad(matrices, ((0, 0), extra, extra)).reshape(-1, 9)


def component_arrays(matrices: NDArray, prefix: str = "") -> dict[str, NDArray]:
    places = tensors.components(matrices.shape[-1])
    return {prefix + name: matrices[:, i, j] for name, (i, j) in places.items()}


def tensor_arrays(matrices: NDArray) -> dict[str, NDArray]:
    """The cell arrays that describe tensors of shape (n, d, d)."""
    principal, direction, angle = tensors.principal_axes(matrices)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = principal[:, 0] / principal[:, -1]
    return {
        "Q": padded(matrices),
        **component_arrays(matrices),
        **{f"principal{k}": values for k, values in enumerate(principal.T, start=1)},
        "direction": np.pad(direction, ((0, 0), (0, 3 - direction.shape[1]))),
        "angle": angle,
        "anisotropy_ratio": ratio,
    }
