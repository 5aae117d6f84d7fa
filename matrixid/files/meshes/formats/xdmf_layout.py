"""Where an XDMF file keeps its mesh, its tags and its arrays. No heavy data is read here."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np

from matrixid.errors import InputError
from matrixid.files.meshes.elements import SHAPES, left_out

Array = Any  # a NumPy array or an HDF5 dataset, which reads only the rows that are asked for

SHAPE_OF = {
    **{"polyvertex": "vertex", "polyline": "line", "edge": "line", "tri": "triangle"},
    **{"quadrilateral": "quad", "tetrahedron": "tetra", "tet": "tetra", "hex": "hexahedron"},
}


@dataclass(eq=False)
class Patch:
    """Elements of one shape, or of shape "mixed", with their cell arrays."""

    shape: str
    nodes: Array
    arrays: dict[str, Array] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return SHAPES[self.shape].dim if self.shape in SHAPES else 3


@dataclass(eq=False)
class Layout:
    """One mesh. `tags` are further grids on its points, as DOLFINx writes mesh tags."""

    points: Array
    body: Patch
    tags: list[Patch]
    point_data: dict[str, Array]
    companions: list[Path]
    notes: list[str]

    @property
    def is_unread(self) -> bool:
        """Whether every array is still in its HDF5 file, from which any rows can be read."""
        arrays = [self.points, *self.point_data.values()]
        for patch in (self.body, *self.tags):
            arrays += [patch.nodes, *patch.arrays.values()]
        return all(isinstance(each, h5py.Dataset) for each in arrays)


@contextmanager
def opened(path: Path) -> Iterator[Layout]:
    with ExitStack() as stack:
        yield _Parser(path, stack).layout()


class _Parser:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        self.folder, self.stack = path.parent, stack
        self.root = ElementTree.parse(path).getroot()
        self.files: dict[Path, Any] = {}

    def layout(self) -> Layout:
        grids = [each for each in self.root.iter("Grid") if each.find("Grid") is None]
        points = self._points([g for grid in grids for g in grid.findall("Geometry")])
        patches: dict[str | None, Patch] = {}
        point_data: dict[str, Array] = {}
        skipped = [each.get("Name", "Set") for each in self.root.iter("Set")]
        for grid in grids:  # later times replace earlier ones
            if (topology := grid.find("Topology")) is not None:
                patch = self._patch(topology)
                patch = patches.setdefault(self._item(topology).text, patch)
            else:  # it includes that of the first grid
                patch = next(iter(patches.values()))
            for attribute in grid.findall("Attribute"):
                centre = attribute.get("Center", "Node")
                if centre in ("Node", "Cell") and not attribute.get("ItemType"):
                    arrays = point_data if centre == "Node" else patch.arrays
                    arrays[attribute.attrib["Name"]] = self._array(attribute)
                else:
                    skipped.append(attribute.get("Name", centre))
        if not patches:
            raise KeyError("Topology")
        body = max(patches.values(), key=lambda patch: (patch.dim, len(patch.nodes)))
        tags = [patch for patch in patches.values() if patch is not body]
        return Layout(points, body, tags, point_data, list(self.files), left_out("arrays", skipped))

    def _points(self, geometries: list[Element]) -> Array:
        if not geometries:
            raise InputError("It has no points of its own. Give the file that holds the mesh.")
        kind = geometries[0].get("GeometryType") or geometries[0].get("Type", "XYZ")
        if kind.upper() not in ("XY", "XYZ"):
            raise InputError(f"Its geometry is of type {kind}. Save it as an unstructured grid.")
        distinct = {self._item(each).text: each for each in geometries}.values()
        points, *others = (_rows(self._array(each), len(kind)) for each in distinct)
        points = np.asarray(points) if others else points  # read once for all comparisons
        if not all(np.array_equal(points, other) for other in others):
            raise InputError("It holds several meshes. Save the one that is meant in its own file.")
        return points

    def _patch(self, topology: Element) -> Patch:
        kind = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        name, _, order = kind.partition("_")
        shape, nodes = SHAPE_OF.get(name, name), self._array(topology)
        if nodes.dtype.kind not in "iu":
            nodes = np.asarray(nodes).astype(np.int64)
        if shape in SHAPES:
            width = order or topology.get("NodesPerElement") or SHAPES[shape].corners
            nodes = _rows(nodes, int(width))
        return Patch(shape, nodes)

    def _item(self, parent: Element) -> Element:
        item = parent.find("DataItem")
        if item is not None and (reference := item.get("Reference")):
            target = (item.text or "") if reference == "XML" else reference
            item = self.root.find(target.strip().replace("/Xdmf", ".", 1))
        if item is None or item.get("ItemType", "Uniform") != "Uniform":
            raise NotImplementedError(f"its {parent.tag} has no plain DataItem")
        return item

    def _array(self, parent: Element) -> Array:
        item = self._item(parent)
        text, storage = (item.text or "").strip(), item.get("Format", "XML")
        if storage == "HDF":
            name, _, dataset = text.rpartition(":")
            return self._file(name, partial(h5py.File, locking=False))[dataset]
        kind = item.get("DataType") or item.get("NumberType", "Float")
        if storage == "Binary":
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            dtype = (
                order + {"Float": "f", "Int": "i", "UInt": "u"}[kind] + item.get("Precision", "4")
            )
            (file := self._file(text, partial(open, mode="rb"))).seek(int(item.get("Seek", 0)))
            count = np.prod([int(n) for n in item.attrib["Dimensions"].split()])
            values = np.frombuffer(file.read(), dtype, count).astype(dtype[1:])
        else:
            values = np.array(text.split(), float).astype(np.int64 if "Int" in kind else float)
        return values.reshape([int(n) for n in item.attrib["Dimensions"].split()])

    def _file(self, name: str, opener: Callable) -> Any:
        path = self.folder / name
        if path not in self.files:
            if not path.is_file():
                raise InputError(f"Its data file {path} is missing. Keep the two files together.")
            self.files[path] = self.stack.enter_context(opener(path))
        return self.files[path]


def _rows(array: Array, width: int) -> Array:
    return array if array.ndim == 2 else np.reshape(array, (-1, width))
