"""Abaqus input files: parts and their instances, element sets, node sets and surfaces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import Caution
from matrixid.files.meshes.elements import (
    READ_AS_PLANE,
    Elements,
    ElementSet,
    check_numbers,
    left_out,
    listed,
    positions,
)
from matrixid.files.meshes.formats.abaqus_cards import (
    SIDES,
    Card,
    cards,
    element_type,
    generated,
    moved,
)
from matrixid.files.meshes.formats.abaqus_sets import NODE, SPAN, Sets, joined

#: Keywords that make or move nodes and elements. To pass over them would give another body.
GENERATING = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
#: Keywords that join nodes which the mesh leaves apart.
JOINING = {"TIE", "EQUATION", "MPC", "CONTACT PAIR", "EMBEDDED ELEMENT"}
#: The name that a mesher gives to the elements behind one side of a surface.
BY_SIDE = re.compile(r"(?i)_[SE][1-6]$")


@dataclass
class Model:
    """What the cards have defined so far. Names are matched in any letter case."""

    nodes: list[tuple[NDArray, NDArray]] = field(default_factory=list)
    blocks: list[tuple[str, NDArray]] = field(default_factory=list)
    sets: Sets = field(default_factory=Sets)
    placed: dict[int, tuple[str, str]] = field(default_factory=dict)  # instance and part, by offset
    sections: set[str] = field(default_factory=set)  # the element sets that have a material
    block_sets: set[str] = field(default_factory=set)  # those named on an *ELEMENT card
    notes: list[str] = field(default_factory=list)

    def take(self, card: Card, offset: int = 0, placement: Card | None = None) -> None:
        keyword, options = card.keyword, card.options
        if keyword == "NODE":
            if options.get("SYSTEM", "R").upper() != "R":
                raise generated("NODE, SYSTEM")
            numbers, points = card.nodes()
            self.nodes.append((numbers + offset, moved(points, placement)))
            if name := options.get("NSET"):
                self.sets.declare("NSET", name)[offset].append(numbers + offset)
        elif keyword == "ELEMENT":
            self._take_elements(card, offset)
        elif keyword in ("NSET", "ELSET", "SURFACE"):
            self.sets.take(card, offset)
        elif keyword.endswith(" SECTION") and (name := options.get("ELSET")):
            self.sections.add(name.upper())
            self.sets.spellings.setdefault(name.upper(), name)
        elif keyword in JOINING:
            self.notes.append(
                Caution(f"The mesh's *{keyword} is not applied: its parts stay apart.")
            )
        elif keyword in GENERATING or (keyword == "SYSTEM" and card.rows()):
            raise generated(keyword)

    def place(self, instance: str, name: str, part: list[Card], placement: Card | None) -> int:
        offset = self.sets.instances[instance.upper()] = SPAN * (len(self.placed) + 1)
        self.placed[offset] = instance, name.upper()
        for card in part:
            self.take(card, offset, placement)
        return offset

    def _take_elements(self, card: Card, offset: int) -> None:
        kind = card.options["TYPE"].upper()
        shape, width = element_type(kind)
        if "AX" in kind:
            self.notes.append(READ_AS_PLANE)
        if not shape:
            self.notes += left_out("elements without extent", [kind])
            return
        rows = card.integers().reshape(-1, 1 + width) + offset
        self.blocks.append((shape, rows[:, [0, 1, -1]] if shape == "line" else rows))
        if name := card.options.get("ELSET"):
            self.sets.declare("ELSET", name)[offset].append(rows[:, 0])
            self.block_sets.add(name.upper())

    def groups(self) -> Iterator[tuple[str, str, str, NDArray]]:
        """Each one's kind, key, name and members. Namesakes in different parts stay apart."""
        for (kind, key), scopes in self.sets.members.items():
            if not (name := self.sets.spellings.get(key)):
                continue
            every = scopes.get(0) or [part for each in scopes.values() for part in each]
            yield kind, key, name, joined(every)
            own = {f"{self.placed[at][0]}.{name}": each for at, each in scopes.items() if at}
            if len({self.placed[at][1] if at else None for at in scopes}) > 1:
                yield from ((kind, key, label, joined(each)) for label, each in own.items())
                meaning = "is the assembly's set, not" if 0 in scopes else "joins the groups"
                self.notes.append(f"The group {name!r} {meaning} {listed(own)}.")
            elif len(own) > 1:
                self.notes.append(
                    f"The group {name!r} covers all {len(own)} instances of its part."
                )


def read(path: Path) -> Elements:
    files = [path]
    model = Model()
    parts: dict[str, list[Card]] = {}
    part: list[Card] | None = None
    offset, placement = 0, None
    for card in cards(path, files):
        if card.keyword == "PART":
            part = parts[card.options["NAME"].upper()] = []
        elif card.keyword == "END PART":
            part = None
        elif part is not None:
            part.append(card)
        elif card.keyword == "ASSEMBLY":
            model.sets.instances[card.options.get("NAME", "Assembly").upper()] = 0
        elif card.keyword == "INSTANCE":
            name, placement = card.options["PART"], card
            offset = model.place(card.options["NAME"], name, parts[name.upper()], card)
        elif card.keyword == "END INSTANCE":
            offset, placement = 0, None
        else:
            model.take(card, offset, placement)
    if part is not None or placement is not None:
        raise ValueError("it ends inside a part or an instance")
    if not model.placed:
        for name, part in parts.items():
            model.place(name, name, part, None)
    used = {name for _, name in model.placed.values()}
    model.notes += left_out("parts without an instance", (p for p in parts if p not in used))
    if not model.nodes:
        raise KeyError("*NODE")
    return _assemble(model, files[1:])


def _assemble(model: Model, included: list[Path]) -> Elements:
    nodes, points = (np.concatenate(each) for each in zip(*model.nodes, strict=True))
    check_numbers(nodes, points)
    elements = Elements(points, companions=included)
    for shape, rows in model.blocks:
        elements.add(shape, positions(nodes, rows[:, 1:]))
    model.sets.settle(nodes, [rows for _, rows in model.blocks])
    cells = joined([rows[:, 0] for _, rows in model.blocks])
    sides = [SIDES.get(block.shape, []) for block in elements.blocks]
    keys, incomplete = {}, model.sets.incomplete
    for kind, key, name, numbers in model.groups():
        if kind == "SURFACE":
            numbers, side = np.divmod(numbers, 8)
            owners = positions(cells, numbers[side != NODE], "element")
            faces = elements.add_sides(owners, side[side != NODE], sides)
            members = np.append(
                faces, elements.add("vertex", positions(nodes, numbers[side == NODE]))
            )
        else:
            members = np.flatnonzero(np.isin(cells if kind == "ELSET" else nodes, numbers))
            incomplete += [name] * (len(members) < len(np.unique(numbers)))
            if kind == "ELSET":
                keys[name] = key
            else:
                members = elements.add("vertex", members)
        elements.sets.append(ElementSet(name, members))
    served = (card.rows() for card, _, _ in model.sets.cards if card.keyword == "SURFACE")
    behind = {row[0].upper() for rows in served for row in rows if BY_SIDE.search(row[0])}
    plain = set(keys.values()) - (behind - model.sections - model.block_sets)
    choices = plain, model.sections, model.block_sets
    elements.zonings = [[name for name in keys if keys[name] in each] for each in choices]
    elements.notes = list(dict.fromkeys(model.notes))
    if incomplete:
        elements.notes.append(
            Caution(
                f"Of the mesh's groups {listed(incomplete)}, entries were left out that are not "
                "defined, or are no node, element or numbered side (S1 to S6) of the mesh."
            )
        )
    return elements
