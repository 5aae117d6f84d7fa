"""The syntax of Abaqus input files, and their element types."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.meshes.elements import decode
from matrixid.meshing.limits import check_bytes

MOST_INCLUDES = 1000
SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
SOLIDS |= dict.fromkeys((8, 20, 27), "hexahedron")
PLANES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
#: The start of a type's name, which its number of nodes follows, and the shape for each number.
FAMILIES = {
    r"(?:A|D|DC|E|EM)?C3D|Q3D|SC": SOLIDS,
    r"(?:A|D|DC|EM)?C2D|CPS|CPEG?|(?:A|D|DC)?CAX|(?:M|R|SFM)3D|STRI|D?S": PLANES,
    r"T[23]D|R2D|(?:A|D|DC)C1D": {2: "line", 3: "line"},
}
WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|D?GAP")
SIDES: dict[str, list] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        *[(0, 1, 2, 3), (4, 7, 6, 5)],
        *[(0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
    ],
}


class Card(NamedTuple):
    """A keyword line and the data lines below it."""

    keyword: str
    options: dict[str, str]
    data: str

    def rows(self) -> list[list[str]]:
        lines = (line.strip().rstrip(",") for line in self.data.splitlines())
        return [[word.strip().strip('"') for word in line.split(",")] for line in lines if line]

    def integers(self) -> NDArray:
        return np.array(self.data.replace(",", " ").split(), dtype=np.int64)

    def nodes(self) -> tuple[NDArray, NDArray]:
        """Numbers and points. A coordinate that is left out is 0."""
        rows = self._replace(data=self.data.upper().replace("D", "E")).rows()
        table = [[float(word or 0) for word in (*row, "", "", "")[:4]] for row in rows]
        numbers, points = np.hsplit(np.reshape(table, (-1, 4)), [1])
        return numbers.ravel().astype(np.int64), points


def cards(path: Path, files: list[Path]) -> Iterator[Card]:
    """The file's cards, with those of the files that it includes, which are added to `files`."""
    for text in re.split(r"(?m)^[ \t]*\*", _expanded(path, files))[1:]:
        # A keyword line goes on after a final comma, if options follow.
        heading, _, data = re.sub(r"\A(.*,) *\n(?=.*=)", r"\1", text).partition("\n")
        keyword, options = _heading(heading)
        if keyword in ("NODE", "ELEMENT", "NSET", "ELSET") and "INPUT" in options:
            data = _included(path, options["INPUT"], files)
        if keyword in ("NODE", "ELEMENT", "NSET", "ELSET", "INSTANCE") and "<" in data:
            raise generated("PARAMETER")
        yield Card(keyword, options, data)


def element_type(name: str) -> tuple[str | None, int]:
    """The shape and the number of nodes, or no shape for springs, masses and the like."""
    if WITHOUT_EXTENT.match(name):
        return None, 0
    if beam := re.match(r"(?:B|PIPE)[23]([123])", name):
        return "line", 3 if beam[1] == "2" else 2
    for start, shapes in FAMILIES.items():
        if (found := re.match(rf"(?:{start})(\d+)", name.replace("STRI65", "STRI6"))) and (
            int(found[1]) in shapes
        ):
            return shapes[int(found[1])], int(found[1])
    raise InputError(
        f"It has elements of type {name!r}, which cannot be used. "
        "Mesh the body with continuum elements, such as DC2D3, DC3D4 or C3D8."
    )


def moved(points: NDArray, instance: Card | None) -> NDArray:
    """Points after an instance's translation, and then its rotation about a line."""
    for row in instance.rows() if instance else []:
        values = np.array([float(word or 0) for word in row])
        if len(values) <= 3:
            points = points + np.pad(values, (0, 3 - len(values)))
            continue
        from scipy.spatial.transform import Rotation

        start, axis = values[:3], values[3:6] - values[:3]
        turn = Rotation.from_rotvec(values[6] * axis / np.linalg.norm(axis), degrees=True)
        points = start + turn.apply(points - start)
    return points


def generated(keyword: str) -> InputError:
    return InputError(
        f"It builds its mesh with *{keyword}, which is not read. Write the input file from "
        "Abaqus/CAE, which lists every node and element."
    )


def _heading(line: str) -> tuple[str, dict[str, str]]:
    keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
    pairs = (word.partition("=") for word in words)
    options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
    return " ".join(keyword.upper().split()), options


def _expanded(path: Path, files: list[Path]) -> str:
    text = re.sub(r"\r\n?", "\n", decode(path.read_bytes()))
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text)
    return re.sub(
        r"(?im)^[ \t]*\*(INCLUDE *,.*)",
        lambda line: _included(path, _heading(line[1])[1]["INPUT"], files),
        text,
    )


def _included(parent: Path, name: str, files: list[Path]) -> str:
    path = parent.parent / name
    if not path.is_file():
        raise InputError(f"It includes {path}, which is missing. Keep the files together.")
    files.append(path)
    if len(files) > MOST_INCLUDES or files.count(path) > 50:
        raise InputError(f"It includes {path} over and over. Remove the loop of *INCLUDE lines.")
    check_bytes(sum(file.stat().st_size for file in files))
    return _expanded(path, files)
