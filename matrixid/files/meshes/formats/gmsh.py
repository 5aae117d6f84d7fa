"""Gmsh's formats 2 and 4, as text or binary, with every physical group of every element."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.files.meshes.elements import (
    SHAPES,
    Elements,
    ElementSet,
    check_numbers,
    decode,
    left_out,
    positions,
)
from matrixid.files.meshes.formats.gmsh_sections import (
    Numbers,
    Opener,
    Run,
    read_2,
    read_4,
    sections,
)
from matrixid.meshing.rows import find_numbers

KNOWN = {"MeshFormat", "PhysicalNames", "Entities", "PartitionedEntities", "Comments"}
KNOWN |= {"Nodes", "ParametricNodes", "Elements", "NodeData", "ElementData"}


def read(path: Path) -> Elements:
    bodies = sections(path.read_bytes())
    if not (bodies["MeshFormat"] and bodies["Elements"]):
        raise ValueError("it has no $Elements section")
    header, _, one = bodies["MeshFormat"][0].partition(b"\n")
    version, binary, size = map(float, header.split())
    if version // 1 not in (2, 4):
        raise NotImplementedError(f"it is of gmsh's format {version:g}")
    order = "" if not binary else "<" if one[0] == 1 else ">"

    def numbers(body: bytes, dtype: type) -> Numbers:
        return Numbers(body, order, int(size), dtype)

    nodes, runs = read_2(bodies, numbers) if version < 4 else read_4(bodies, numbers, version == 4)
    node_numbers, points = map(
        np.concatenate, zip((np.empty(0, int), np.empty((0, 3))), *nodes, strict=True)
    )
    check_numbers(node_numbers, points)
    elements = _assemble(node_numbers, points, runs, _names(b"".join(bodies["PhysicalNames"])))
    cell_numbers = np.concatenate([np.empty(0, int), *(run.numbers for run in runs)])
    if runs:
        elements.cell_data["gmsh:geometrical"] = np.concatenate([run.entities for run in runs])
    for body in bodies["NodeData"]:
        _add_view(elements.point_data, node_numbers, *_view(body, numbers))
    for body in bodies["ElementData"]:
        _add_view(elements.cell_data, cell_numbers, *_view(body, numbers))
    elements.notes += left_out("sections", (f"${name}" for name in bodies if name not in KNOWN))
    return elements


def _names(body: bytes) -> dict[tuple[int, int], str]:
    rows = re.findall(r'(\d) +(\d+) +"(.*)"', decode(body))
    return {(int(dim), int(number)): name for dim, number, name in rows}


def _assemble(
    node_numbers: NDArray, points: NDArray, runs: list[Run], names: dict[tuple[int, int], str]
) -> Elements:
    elements = Elements(points)
    members = defaultdict(list)
    for run, nodes in zip(runs, _node_positions(node_numbers, runs), strict=False):
        added = elements.add(run.shape, nodes)
        for number, chosen in run.groups.items():
            members[SHAPES[run.shape].dim, number].append(added[chosen])
    for (dim, number), parts in sorted(members.items()):
        name = names.get((dim, number)) or str(number)
        elements.sets.append(ElementSet(name, np.concatenate(parts), number))
    if empty := [repr(name) for key, name in names.items() if key not in members]:
        elements.notes.append(
            f"The physical groups {', '.join(empty)} have no elements. Gmsh drops them from "
            'format 2.2 with "Save all elements", but keeps them in format 4.1.'
        )
    return elements


def _node_positions(node_numbers: NDArray, runs: list[Run]) -> Iterator[NDArray]:
    """Look up all runs at once: a file may have thousands."""
    wanted = np.concatenate([np.empty(0, int), *(run.nodes.ravel() for run in runs)])
    parts = np.split(positions(node_numbers, wanted), np.cumsum([run.nodes.size for run in runs]))
    return (part.reshape(run.nodes.shape) for part, run in zip(parts, runs, strict=False))


def _view(body: bytes, numbers: Opener) -> tuple[str, NDArray, NDArray]:
    """A data section's name, the numbers of its nodes or elements, and their values."""
    tags = []
    for _ in ("strings", "reals", "integers"):
        length, _, body = body.partition(b"\n")
        *lines, body = body.split(b"\n", int(length))
        tags.append(lines)
    components, count = (int(line) for line in tags[2][1:3])
    return decode(tags[0][0]).strip().strip('"'), *numbers(body, float).records(count, components)


def _add_view(
    arrays: dict[str, NDArray], known: NDArray, name: str, numbers: NDArray, values: NDArray
) -> None:
    """Later steps of a view replace earlier ones."""
    values = values[:, 0] if values.shape[1] == 1 else values
    array = arrays.setdefault(name, np.full((len(known), *values.shape[1:]), np.nan))
    rows = find_numbers(known, numbers)
    array[rows[rows >= 0]] = values[rows >= 0]
