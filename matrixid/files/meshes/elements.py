"""What a mesh file holds, before it is cut into simplices. Every format's reader fills this in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError
from matrixid.files.meshes.labels import group_name, group_numbers
from matrixid.meshing.rows import find_numbers, positions_by_value

NAMES_SHOWN = 20  # in one message
READ_AS_PLANE = Caution(
    "The mesh's axisymmetric elements are read as a plane body. "
    "For a body of revolution, set axisymmetric = true under [mesh]."
)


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

    `zonings` lists the sets that may be the default zones, best choice first, where a format knows.
    """

    points: NDArray
    blocks: list[Block] = field(default_factory=list)
    sets: list[ElementSet] = field(default_factory=list)
    point_data: dict[str, NDArray] = field(default_factory=dict)
    cell_data: dict[str, NDArray] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    companions: list[Path] = field(default_factory=list)
    zonings: list[list[str]] = field(default_factory=list)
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

    def add_sides(self, cells: NDArray, sides: NDArray, corners: Sequence[Sequence]) -> NDArray:
        """Append sides of elements. `corners[block][side]` are those of a side in each block."""
        starts = np.cumsum([0, *(len(block.nodes) for block in self.blocks)])
        blocks = np.searchsorted(starts, cells, side="right") - 1
        added = [np.empty(0, dtype=int)]
        for kind, chosen in positions_by_value(8 * blocks + sides).items():
            block, side = divmod(kind, 8)
            nodes = self.blocks[block].nodes[cells[chosen] - starts[block]][:, corners[block][side]]
            added.append(self.add({2: "line", 3: "triangle", 4: "quad"}[nodes.shape[1]], nodes))
        return np.concatenate(added)

    def pad_cell_data(self) -> None:
        """Give NaN in every cell array to the elements that were added after it."""
        for name, values in self.cell_data.items():
            if missing := self.count - len(values):
                padding = np.full((missing, *values.shape[1:]), np.nan)
                self.cell_data[name] = np.concatenate([values, padding])


def labelled_sets(name: str, values: NDArray, elements: NDArray) -> list[ElementSet]:
    """A set for each value of an array that labels these elements."""
    numbers = group_numbers(values)
    members = positions_by_value(values) if numbers else {}
    return [ElementSet(group_name(name, n), elements[members[n]], n) for n in numbers]


def positions(numbers: NDArray, wanted: NDArray, kind: str = "node") -> NDArray:
    """Turn a file's own numbers of nodes or elements into positions."""
    found = find_numbers(numbers, wanted)
    if (found < 0).any():
        raise InputError(
            f"It refers to {kind} {wanted[found < 0][0] % 2**32}, which it does not define. "
            "Export the whole mesh again."
        )
    return found


def check_numbers(numbers: NDArray, points: NDArray) -> None:
    """Refuse a node's number that stands for two places, as where two files were joined."""
    order = np.argsort(numbers)
    again = np.flatnonzero(np.diff(numbers[order]) == 0)
    if (moved := (points[order[again]] != points[order[again + 1]]).any(axis=1)).any():
        raise InputError(
            f"It defines node {numbers[order[again[moved][0]]] % 2**32} more than once, at "
            "different places. Give each node its own number."
        )


def left_out(what: str, names: Iterable[str]) -> list[str]:
    """A note that names what a reader passed over, if it did."""
    return [f"These {what} were left out: {text}."] if (text := listed(names)) else []


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - NAMES_SHOWN:,} more" if distinct[NAMES_SHOWN:] else ""
    return ", ".join(map(repr, distinct[:NAMES_SHOWN])) + rest


def decode(text: bytes) -> str:
    """Mesh files do not state their encoding. Those that are not UTF-8 come from Windows."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
