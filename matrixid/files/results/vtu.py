"""VTK's XML files, whole or in pieces. DOLFINx's own writers misplace a 2×2 tensor's entries."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from matrixid.files.results.grid import Grid

_TYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}
_TYPE_BY_KIND = {np.dtype(code).kind: name for name, code in _TYPES.items()}
_CELL_TYPES = {3: 5, 4: 10}  # by the number of corners
_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<VTKFile type="{0}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n<{0}>\n'
)


def write(grid: Grid, path: Path) -> None:
    count, corners = grid.cells.shape
    sections = {
        "Points": {"Points": grid.points},
        "Cells": {
            "connectivity": grid.cells.ravel(),
            "offsets": np.arange(1, count + 1) * corners,
            "types": np.full(count, _CELL_TYPES[corners], dtype=np.uint8),
        },
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
    }
    with path.open("wb") as file:
        file.write(_HEAD.format("UnstructuredGrid").encode())
        file.write(
            f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{count}">\n'.encode()
        )
        for tag, arrays in sections.items():
            _write_section(file, tag, arrays)
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def write_index(piece: Grid, sources: list[str], path: Path) -> None:
    """Write the .pvtu file that lists the pieces, which all have the arrays of this one."""
    sections = {
        "PPoints": {"Points": piece.points},
        "PPointData": piece.point_data,
        "PCellData": piece.cell_data,
    }
    lines = []
    for tag, arrays in sections.items():
        entries = (f"<PDataArray {_attributes(*each)}/>" for each in arrays.items())
        lines += [f"<{tag}>", *entries, f"</{tag}>"]
    lines += [f"<Piece Source={quoteattr(source)}/>" for source in sources]
    lines += ["</PUnstructuredGrid>", "</VTKFile>", ""]
    path.write_text(_HEAD.format("PUnstructuredGrid") + "\n".join(lines), encoding="utf-8")


def write_series(files: list[tuple[float, int, str]], path: Path) -> None:
    """Write the .pvd file that lists these files, each with its time and its part's number."""
    lines = [f'<DataSet timestep="{t!r}" part="{part}" file="{file}"/>' for t, part, file in files]
    path.write_text(_HEAD.format("Collection") + "\n".join([*lines, "</Collection>\n</VTKFile>\n"]))


def read(path: Path) -> Grid:
    """Read what `write` wrote, or all the pieces that `write_index` listed."""
    root = ElementTree.parse(path).getroot()
    if path.suffix == ".pvtu":
        sources = [path.parent / piece.attrib["Source"] for piece in root.iter("Piece")]
        return Grid.merge([read(source.with_suffix(".vtu")) for source in sources])
    points, cells, point_data, cell_data = (
        {each.attrib["Name"]: _decode(each) for each in root.iterfind(f".//{tag}/DataArray")}
        for tag in ("Points", "Cells", "PointData", "CellData")
    )
    connectivity = cells["connectivity"].reshape(len(cells["types"]), -1)
    return Grid(points["Points"], connectivity, cell_data, point_data)


def _write_section(file: BinaryIO, tag: str, arrays: Mapping[str, NDArray]) -> None:
    file.write(f"<{tag}>\n".encode())
    for name, array in arrays.items():
        data = array.astype(_TYPES[_TYPE_BY_KIND[array.dtype.kind]], copy=False).tobytes()
        file.write(f'<DataArray {_attributes(name, array)} format="binary">'.encode())
        file.write(b64encode(len(data).to_bytes(8, "little") + data))
        file.write(b"</DataArray>\n")
    file.write(f"</{tag}>\n".encode())


def _attributes(name: str, array: NDArray) -> str:
    # XML has no way to hold most control characters.
    label = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
    width = f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    return f'type="{_TYPE_BY_KIND[array.dtype.kind]}" Name={quoteattr(label)}{width}'


def _decode(element: ElementTree.Element) -> NDArray:
    data = bytearray(b64decode(element.text or ""))
    array = np.frombuffer(data, _TYPES[element.attrib["type"]], offset=8)
    width = element.get("NumberOfComponents")
    return array if width is None else array.reshape(-1, int(width))
