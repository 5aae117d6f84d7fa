"""VTK's XML and legacy files, read by VTK itself, without its drawing modules."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy

from matrixid.errors import InputError
from matrixid.files.meshes.elements import Elements, left_out
from matrixid.files.meshes.formats.vtk_counts import checked_pieces
from matrixid.meshing.rows import label_rows

CELL_TYPES = {
    "vertex": (1, 2),
    "line": (3, 4, 21, 35, 68),
    "triangle": (5, 6, 22, 34, 69),
    "quad": (8, 9, 23, 28, 30, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "wedge": (13, 26, 31, 32, 73),
    "pyramid": (14, 27, 37),
}
SHAPE_OF = {number: shape for shape, numbers in CELL_TYPES.items() for number in numbers}
POLYGON = 7
GRID_ORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}  # of pixels and voxels
CHAINS = {2: 1, 4: 2, 6: 3}  # poly-vertices, poly-lines and strips, with the corners of each link
DUPLICATE_OR_HIDDEN = 1 | 32  # bits of the array vtkGhostType


def read(path: Path) -> Elements:
    pieces = _pieces(path) if path.suffix.lower() == ".pvtu" else []
    parted = sum(checked_pieces(file) for file in [path, *pieces]) > 1
    grid = _load(path)
    if not grid.GetNumberOfCells():
        return Elements(np.empty((0, 3)))
    points = vtk_to_numpy(grid.GetPoints().GetData()).copy()
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    if offsets[0] != 0 or offsets[-1] != len(nodes) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError("its cells' offsets do not match their vertices")
    if parted or pieces:  # each piece has its own copy of the points that it shares
        first, labels = label_rows(points)
        nodes = first[labels][nodes]
    elements = Elements(points, companions=pieces)
    elements.point_data, cell_data = (
        _arrays(data, elements.notes) for data in (grid.GetPointData(), grid.GetCellData())
    )
    types = _cell_types(grid)
    ghosts = cell_data.pop("vtkGhostType", np.zeros(len(types))).astype(int) & DUPLICATE_OR_HIDDEN
    elements.point_data.pop("vtkGhostType", None)

    kinds = np.where(ghosts, 0, 1000 * np.diff(offsets) + types)
    order = []
    for kind in kinds[np.sort(np.unique(kinds, return_index=True)[1])]:
        width, number = divmod(int(kind), 1000)
        if number:
            cells = np.flatnonzero(kinds == kind)
            corners = np.array(GRID_ORDER.get(number, range(width)))
            for link in sliding_window_view(corners, min(CHAINS.get(number, width), width)):
                order.append(cells)
                elements.add(_shape(number, width), nodes[offsets[cells, None] + link])
    elements.cell_data = {name: a[np.concatenate(order)] for name, a in cell_data.items()}
    return elements


def _shape(number: int, width: int) -> str:
    if number == POLYGON:
        return {3: "triangle", 4: "quad"}.get(width, f"polygon with {width} corners")
    return SHAPE_OF.get(number, "polyhedron" if number == 42 else f"{number} in VTK's numbering")


def _cell_types(grid: Any) -> NDArray:
    try:
        return vtk_to_numpy(grid.GetCellTypes())
    except TypeError:  # before VTK 9.6
        return vtk_to_numpy(grid.GetCellTypesArray())


def _pieces(path: Path) -> list[Path]:
    pieces = [path.parent / each.attrib["Source"] for each in ElementTree.parse(path).iter("Piece")]
    for piece in pieces:
        if not piece.is_file():
            raise InputError(f"Its piece {piece} is missing. Keep the files together.")
    return pieces


def _load(path: Path) -> Any:
    """The file's data as an unstructured grid."""
    with path.open("rb") as file:
        header = file.read(500).lstrip().lower()
    if header.startswith(b"# vtk"):
        reader = vtkIOLegacy.vtkDataSetReader()
        for kind in ("Scalars", "Vectors", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
        if b"\nascii" in header:
            # VTK overlooks a file that stops within a number, and leaves the rest unset.
            reader.ReadFromInputStringOn()
            reader.SetInputString(path.read_bytes() + b"\n")
    else:
        reader = vtkIOXML.vtkXMLGenericDataObjectReader()
    with _raising():
        reader.SetFileName(str(path))
        reader.Update()
        grid = reader.GetOutput()
    if not isinstance(grid, vtkCommonDataModel.vtkDataSet):
        raise NotImplementedError("it holds no single grid")
    if isinstance(grid, vtkCommonDataModel.vtkUnstructuredGrid):
        return grid
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    converter = vtkAppendFilter()
    converter.SetOutputPointsPrecision(converter.DOUBLE_PRECISION)
    converter.AddInputData(grid)
    converter.Update()
    return converter.GetOutput()


@contextmanager
def _raising() -> Iterator[None]:
    """Turn VTK's complaints into an error: it prints them, and carries on with what it has."""
    window, logger = vtkCommonCore.vtkOutputWindow, vtkCommonCore.vtkLogger
    before = window.GetInstance(), logger.GetCurrentVerbosityCutoff()
    displayed = window.GetGlobalWarningDisplay()
    messages = vtkCommonCore.vtkStringOutputWindow()
    window.SetInstance(messages)
    window.SetGlobalWarningDisplay(True)
    logger.SetStderrVerbosity(logger.VERBOSITY_OFF)
    try:
        yield
    finally:
        window.SetInstance(before[0])
        window.SetGlobalWarningDisplay(displayed)
        logger.SetStderrVerbosity(before[1])
    text = messages.GetOutput()
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    for kind, message in re.findall(r"(ERROR|Warning): In .*\n(?:.*?\(0x\w+\): )?(.*)", text):
        if kind == "ERROR" or re.search("(?i)error|mismatch|premature", message):
            raise ValueError(message)


def _arrays(data: Any, notes: list[str]) -> dict[str, NDArray]:
    arrays = [data.GetAbstractArray(k) for k in range(data.GetNumberOfArrays())]
    named = {array.GetName(): array for array in arrays if isinstance(array.GetName(), str)}
    skipped = [name for name, a in named.items() if not a.IsNumeric() or a.IsA("vtkBitArray")]
    notes += left_out("arrays of text or bits", skipped)
    return {name: vtk_to_numpy(a).copy() for name, a in named.items() if name not in skipped}
