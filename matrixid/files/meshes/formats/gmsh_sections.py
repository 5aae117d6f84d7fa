"""The layout of the nodes and elements in each version of Gmsh's format."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.meshing.rows import positions_by_value

#: The nodes per element of each type number, up to fifth order.
NODES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quad": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 37: 25, 38: 36},
    "tetra": {4: 4, 11: 10, 137: 16, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 99: 32, 92: 64, 93: 125, 94: 216},
    "wedge": {6: 6, 18: 15, 13: 18, 111: 24, 90: 40, 91: 75, 106: 126},
    "pyramid": {7: 5, 19: 13, 14: 14, 125: 21, 118: 30, 119: 55, 120: 91},
}
TYPES = {kind: (shape, count) for shape, kinds in NODES.items() for kind, count in kinds.items()}
HEADING = re.compile(rb"\$(\w+)[ \t]*\r?\n")


class Run(NamedTuple):
    """Elements of one type. `groups` picks the rows of each physical group."""

    shape: str
    numbers: NDArray
    nodes: NDArray
    groups: dict[int, NDArray | slice]
    entities: NDArray


class Numbers:
    """The numbers of a section, taken in turn. `order` is the byte order, or "" for text."""

    def __init__(self, body: bytes, order: str, size: int, dtype: type) -> None:
        self.order, self.at = order, 0
        self._types = {"int": "i4", "size": f"i{size}", "real": "f8"}
        self._data: NDArray = (
            np.frombuffer(body, np.uint8) if order else np.fromstring(body, dtype, sep=" ")
        )

    def take(self, kind: str, count: int) -> NDArray:
        values = self._next(np.dtype(self.order + self._types[kind]), count)
        return values.astype(float if kind == "real" else np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def records(self, count: int, width: int) -> tuple[NDArray, NDArray]:
        """Rows of one integer and `width` reals."""
        if not self.order:
            rows = self.take("real", count * (1 + width)).reshape(count, 1 + width)
            return rows[:, 0].astype(np.int64), rows[:, 1:]
        fields = [("number", f"{self.order}i4"), ("values", f"{self.order}f8", (width,))]
        rows = self._next(np.dtype(fields), count)
        return rows["number"].astype(np.int64), rows["values"].astype(float)

    def remaining_integers(self) -> NDArray:
        return self.take("int", (len(self._data) - self.at) // (4 if self.order else 1))

    def _next(self, dtype: np.dtype, count: int) -> NDArray:
        start, self.at = self.at, self.at + int(count) * (dtype.itemsize if self.order else 1)
        if not start <= self.at <= len(self._data):
            raise ValueError("a section is shorter than it announces")
        values = self._data[start : self.at]
        return values.view(dtype) if self.order else values


#: Opens a section whose numbers all fit the type. Integers parse much faster than reals.
Opener = Callable[[bytes, type], Numbers]


def sections(content: bytes) -> dict[str, list[bytes]]:
    """The bodies under each heading, which may come any number of times."""
    at, bodies = 0, defaultdict(list)
    while heading := HEADING.search(content, at):
        name = heading[1].decode()
        if (end := content.find(b"$End" + heading[1], heading.end())) < 0:
            raise ValueError(f"it ends inside its ${name} section")
        bodies[name].append(content[heading.end() : end])
        at = end + len("$End")
    return bodies


def read_4(bodies: dict[str, list[bytes]], opened: Opener, old: bool) -> tuple[list, list[Run]]:
    """Pairs of node numbers and points, and the elements. `old` is version 4.0."""
    physical: dict[tuple[int, int], list[int]] = {}
    for name in ("Entities", "PartitionedEntities"):
        for body in bodies[name]:
            physical.update(_entities(opened(body, float), name != "Entities", old))

    def blocks(name: str, dtype: type) -> Iterator[tuple[Numbers, int, int, int, int]]:
        for source in (opened(body, dtype) for body in bodies[name]):
            for _ in range(source.take("size", 2 if old else 4)[0]):
                dim, entity, kind = source.take("int", 3)[[1, 0, 2] if old else [0, 1, 2]]
                yield source, dim, entity, kind, source.one("size")

    nodes, runs = [], []
    for source, dim, _, parametric, count in blocks("Nodes", float):
        width = 3 + dim * parametric
        if old:
            numbers, points = source.records(count, width)
        else:
            numbers, points = source.take("size", count), source.take("real", count * width)
        nodes.append((numbers, points.reshape(count, width)[:, :3]))
    for source, dim, entity, kind, count in blocks("Elements", int):
        shape, width = _element_type(kind)
        rows = source.take("int" if old else "size", count * (1 + width)).reshape(count, 1 + width)
        groups: dict = dict.fromkeys(physical.get((dim, entity), ()), slice(None))
        runs.append(Run(shape, rows[:, 0], rows[:, 1:], groups, np.full(count, entity)))
    return nodes, runs


def _entities(
    source: Numbers, partitioned: bool, old: bool
) -> Iterator[tuple[tuple[int, int], list[int]]]:
    """The physical groups of each entity. A negative number only reverses its orientation."""
    if partitioned:
        source.take("int", 2 * source.take("size", 2)[1])
    for dim, count in enumerate(source.take("size", 4)):
        for _ in range(count):
            entity, parent_dim = source.one("int"), dim
            if partitioned:
                parent_dim = source.take("int", 2)[0]
                source.take("int", source.one("size"))
            source.take("real", 6 if dim or old else 3)
            groups = abs(source.take("int", source.one("size"))).tolist()
            if dim:
                source.take("int", source.one("size"))
            yield (dim, entity), groups if parent_dim == dim else []


def read_2(bodies: dict[str, list[bytes]], opened: Opener) -> tuple[list, list[Run]]:
    nodes = []
    for count, _, body in (body.partition(b"\n") for body in bodies["Nodes"]):
        nodes.append(opened(body, float).records(int(count), 3))
    for count, _, body in (body.partition(b"\n") for body in bodies["ParametricNodes"]):
        source = opened(body, float)
        for _ in range(int(count)):
            nodes.append(source.records(1, 3))
            source.take("real", source.take("int", 2)[0] % 3)  # on a curve or a surface
    return nodes, [run for body in bodies["Elements"] for run in _runs_2(body, opened)]


def _runs_2(section: bytes, opened: Opener) -> list[Run]:
    count, _, body = section.partition(b"\n")
    source = opened(body, int)
    data, runs = source.remaining_integers(), []
    while len(data):
        if not source.order:  # each row: number, type, count of tags, tags, nodes
            kind, tags = data[1:3]
            rows, data = _alike(data, 3 + tags + _element_type(kind)[1], slice(1, 3))
            rows = np.delete(rows, [1, 2], axis=1)
        else:  # type, count of rows, count of tags; then each row: number, tags, nodes
            kind, length, tags = data[:3]
            width = 1 + tags + _element_type(kind)[1]
            rows, data = _alike(data, 3 + length * width, slice(0, 3))
            rows = rows[:, 3:].reshape(-1, width)
        groups = positions_by_value(abs(rows[:, 1])) if tags else {}
        groups.pop(0, None)
        entities = rows[:, 2] if tags > 1 else np.zeros(len(rows), dtype=int)
        runs.append(Run(_element_type(kind)[0], rows[:, 0], rows[:, 1 + tags :], groups, entities))
    if (found := sum(len(run.numbers) for run in runs)) != int(count):
        raise ValueError(f"it announces {int(count)} elements, but has {found}")
    return runs


def _alike(data: NDArray, width: int, header: slice) -> tuple[NDArray, NDArray]:
    """The leading rows of this width that share the first one's header, and the rest."""
    if not 3 < width <= len(data):
        raise ValueError("an element is cut short")
    rows = data[: len(data) // width * width].reshape(-1, width)
    count = 1
    while count < len(rows):
        same = (rows[count : 2 * count, header] == rows[0, header]).all(axis=1)
        count += len(same) if same.all() else int(same.argmin())
        if not same.all():
            break
    return rows[:count], data[count * width :]


def _element_type(kind: int) -> tuple[str, int]:
    if kind not in TYPES:
        raise InputError(
            f"It has elements of gmsh's type {kind}, which cannot be used. Mesh it at order 1 or 2."
        )
    return TYPES[kind]
