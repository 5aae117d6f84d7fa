"""What a mesh file holds, before it is cut into simplices. Every format's reader fills this in."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.meshes.rows import find_numbers


class Shape(NamedTuple):
    """A kind of element, with VTK's order of corners. `faces` all turn the same way."""

    dim: int
    corners: int
    faces: tuple[tuple[int, ...], ...] = ()


SHAPES = {
    "vertex": Shape(0, 1),
    "line": Shape(1, 2),
    "triangle": Shape(2, 3),
    "quad": Shape(2, 4),
    "tetra": Shape(3, 4),
    "pyramid": Shape(3, 5, ((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4))),
    "wedge": Shape(3, 6, ((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5))),
    "hexahedron": Shape(
        3, 8, ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7))
    ),
}


class Block(NamedTuple):
    """Elements of one shape: rows of point indices, corners first."""

    shape: str
    nodes: NDArray


class ElementSet(NamedTuple):
    """A named set of elements, by their positions in all blocks taken in order."""

    name: str
    members: NDArray
    number: int | None = None


@dataclass(eq=False)
class Elements:
    """Points, and elements of any shape and dimension. `cell_data` has a row per element.

    `tags` are cell arrays that label elements by whole numbers, with NaN for the unlabelled.
    """

    points: NDArray
    blocks: list[Block] = field(default_factory=list)
    sets: list[ElementSet] = field(default_factory=list)
    point_data: dict[str, NDArray] = field(default_factory=dict)
    cell_data: dict[str, NDArray] = field(default_factory=dict)
    tags: set[str] = field(default_factory=set)
    companions: list[Path] = field(default_factory=list)
    count: int = 0

    def add(self, shape: str, nodes: NDArray) -> NDArray:
        """Append a block, and return its elements' positions."""
        if shape not in SHAPES:
            raise InputError(
                f"It has cells of type {shape}, which cannot be used. Mesh the body with "
                "triangles, quadrilaterals, tetrahedra, hexahedra, prisms or pyramids."
            )
        if len(nodes):
            self.blocks.append(Block(shape, np.asarray(nodes, np.int64).reshape(len(nodes), -1)))
        self.count += len(nodes)
        return np.arange(self.count - len(nodes), self.count)

    def pad_cell_data(self) -> None:
        """Give NaN in every cell array to the elements that were added after it."""
        for name, values in self.cell_data.items():
            if missing := self.count - len(values):
                padding = np.full((missing, *values.shape[1:]), np.nan)
                self.cell_data[name] = np.concatenate([values, padding])


def positions(numbers: NDArray, wanted: NDArray, kind: str = "node") -> NDArray:
    """Turn a file's own numbers of nodes or elements into positions."""
    found = find_numbers(numbers, wanted)
    if (found < 0).any():
        raise InputError(
            f"It refers to {kind} {wanted[found < 0][0]}, which it does not define. "
            "Export the whole mesh again."
        )
    return found


def shape_name(name: str) -> str:
    """The shape of an element type such as "tetra10", whatever its order."""
    return name.lower().rstrip("0123456789")
