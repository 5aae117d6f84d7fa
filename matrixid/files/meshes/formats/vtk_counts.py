"""Check the counts in a VTK file. VTK trusts them, and crashes where they are wrong."""

import re
from base64 import b64decode
from pathlib import Path

import numpy as np

from matrixid.meshing.limits import check_bytes

COUNTS = re.compile(rb"""(?:NumberOf(?:Points|Cells)=["']\s*|\n(?:POINTS|CELLS) +)(\d+)""")
EXTENTS = re.compile(rb"""(?:WholeExtent=["']|\nDIMENSIONS )([-\d ]+)""")
CELL_LISTS = re.compile(rb"\n(?:CELLS|POLYGONS|LINES|VERTICES) +(\d+) +(\d+) *\r?\n(?!\s*OFFSETS)")
INLINE_ARRAYS = re.compile(rb"""format=["']binary["'][^<>]*>\s*([\w+/]{8})""")
INTEGERS = re.compile(rb"[-\d\s]*")


def checked_pieces(path: Path) -> int:
    """The number of pieces in the file."""
    content = path.read_bytes()
    for count in COUNTS.findall(content):
        check_bytes(24 * float(count))
    for extent in EXTENTS.findall(content):
        sides = np.array(extent.split(), dtype=float)
        check_bytes(100 * (np.diff(sides)[::2] + 1 if len(sides) == 6 else sides).prod())
    # An inline array starts with its length in bytes or in compressed blocks.
    for start in INLINE_ARRAYS.findall(content) if b"BigEndian" not in content[:500] else ():
        if int.from_bytes(b64decode(start)[:4], "little") > len(content):
            raise ValueError("an array is shorter than it announces")
    binary = re.search(rb"(?im)^BINARY\s", content[:500])
    for heading in CELL_LISTS.finditer(content):
        if binary:
            entries = np.frombuffer(content, ">i4", int(heading[2]), heading.end())
        else:
            text = INTEGERS.match(content, heading.end())
            entries = np.fromstring(text[0] if text else b"", np.int64, sep=" ")
        _check_cell_list(entries.tolist(), int(heading[1]), int(heading[2]))
    return content.count(b"<Piece ")


def _check_cell_list(entries: list[int], cells: int, size: int) -> None:
    """Each cell is its number of vertices, and then those."""
    at = found = 0
    while at < len(entries) and entries[at] >= 0:
        at, found = at + 1 + entries[at], found + 1
    if (at, len(entries), found) != (size, size, cells):
        raise ValueError("its list of cells does not match its counts")
