"""A whole mesh of linear triangles or tetrahedra on one rank, with its groups and arrays."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from numpy.typing import NDArray


class Selection(NamedTuple):
    """A group before it is distributed: cells by number, or lower simplices by their vertices."""

    name: str
    dim: int
    members: NDArray
    number: int | None = None


@dataclass(eq=False)
class Simplices:
    """A whole mesh on one rank: `points` of shape (n, d), all in use, and `cells` (m, d + 1)."""

    points: NDArray
    cells: NDArray
    point_data: dict[str, NDArray] = field(default_factory=dict)
    cell_data: dict[str, NDArray] = field(default_factory=dict)
    groups: list[Selection] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    elevation: float = 0.0
    files: list[Path] = field(default_factory=list)
    zonings: list[list[str]] = field(default_factory=list)
