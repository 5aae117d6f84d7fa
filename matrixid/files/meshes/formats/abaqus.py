"""Abaqus input files: parts and their instances, element sets, node sets and surfaces."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.files.meshes.elements import Elements, ElementSet, positions
from matrixid.files.meshes.formats.abaqus_cards import SIDES, Card, cards, element_type, moved

#: Keywords that make or move nodes and elements. To pass over them would give another body.
GENERATING = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"}
SPAN = 2**32  # each instance numbers its nodes and elements for itself, within its own span


@dataclass
class Model:
    """What the cards have defined so far. Names are matched in any letter case."""

    nodes: list[tuple[NDArray, NDArray]] = field(default_factory=list)
    blocks: list[tuple[str, NDArray]] = field(default_factory=list)
    sets: dict[tuple[str, str], list[NDArray]] = field(default_factory=lambda: defaultdict(list))
    spellings: dict[str, str] = field(default_factory=dict)
    instances: dict[str, int] = field(default_factory=dict)
    notes: set[str] = field(default_factory=set)

    def take(self, card: Card, offset: int = 0, placement: Card | None = None) -> None:
        options = card.options
        if card.keyword == "NODE":
            if options.get("SYSTEM", "R").upper() != "R":
                raise _generated("NODE, SYSTEM")
            numbers, points = card.nodes()
            self.nodes.append((numbers + offset, moved(points, placement)))
            self._extend("NSET", options.get("NSET"), numbers + offset)
        elif card.keyword == "ELEMENT":
            self._take_elements(card, offset)
        elif card.keyword in ("NSET", "ELSET"):
            offset = (
                self.instances[options["INSTANCE"].upper()] if "INSTANCE" in options else offset
            )
            members = self._members(card, offset)
            self._extend(card.keyword, options[card.keyword], members, "INTERNAL" in options)
        elif card.keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for row in card.rows():
                if row[1:] and (side := re.fullmatch(r"[SE]([1-6])", row[1].upper())):
                    members = self._resolve("ELSET", row[0], offset)
                    self._extend("SURFACE", options["NAME"], 8 * members + int(side[1]) - 1)
        elif card.keyword in GENERATING or (card.keyword == "SYSTEM" and card.rows()):
            raise _generated(card.keyword)

    def _take_elements(self, card: Card, offset: int) -> None:
        kind = card.options["TYPE"].upper()
        shape, width = element_type(kind)
        if "AX" in kind:
            self.notes.add(f"The axisymmetric {kind} elements are read as a plane body.")
        if shape:
            rows = card.integers().reshape(-1, 1 + width) + offset
            self.blocks.append((shape, rows[:, [0, 1, -1]] if shape == "line" else rows))
            self._extend("ELSET", card.options.get("ELSET"), rows[:, 0])

    def _members(self, card: Card, offset: int) -> NDArray:
        if "GENERATE" in card.options:
            defined = [rows[:, 0] for _, rows in self.blocks]
            known = np.concatenate(
                defined if card.keyword == "ELSET" else [n for n, _ in self.nodes]
            )
            own, parts = known - offset, []
            for row in card.rows():
                first, last, step = [*map(int, row), 1][:3]
                parts.append(known[(own >= first) & (own <= last) & ((own - first) % step == 0)])
        elif re.search(r"[^\d\s,]", card.data):
            parts = [self._resolve(card.keyword, w, offset) for row in card.rows() for w in row]
        else:
            parts = [card.integers() + offset]
        return np.concatenate([np.empty(0, np.int64), *parts])

    def _resolve(self, kind: str, word: str, offset: int) -> NDArray:
        """The members that a number or a set's name stands for, perhaps after an instance's."""
        instance, _, name = word.upper().partition(".")
        if scoped := bool(name) and instance in self.instances:
            word, offset = name, self.instances[instance]
        if word.isdigit():
            return np.array([int(word) + offset])
        members = np.concatenate([np.empty(0, np.int64), *self.sets.get((kind, word.upper()), [])])
        return members[members // SPAN == offset // SPAN] if scoped or offset else members

    def _extend(self, kind: str, name: str | None, members: NDArray, hidden: bool = False) -> None:
        if name:
            self.sets[kind, name.upper()].append(members)
            if not hidden:
                self.spellings.setdefault(name.upper(), name)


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
        elif card.keyword == "INSTANCE":
            offset, placement = SPAN * (len(model.instances) + 1), card
            model.instances[card.options["NAME"].upper()] = offset
            for each in parts[card.options["PART"].upper()]:
                model.take(each, offset, placement)
        elif card.keyword == "END INSTANCE":
            offset, placement = 0, None
        else:
            model.take(card, offset, placement)
    if part is not None or placement is not None:
        raise ValueError("it ends inside a part or an instance")
    if not model.instances:
        for k, part in enumerate(parts.values(), start=1):
            for card in part:
                model.take(card, SPAN * k)
    if not model.nodes:
        raise ValueError("it has no *NODE card")
    return _assemble(model, files[1:])


def _assemble(model: Model, included: list[Path]) -> Elements:
    nodes, points = (np.concatenate(each) for each in zip(*model.nodes, strict=True))
    elements = Elements(points, companions=included, notes=sorted(model.notes))
    for shape, rows in model.blocks:
        elements.add(shape, positions(nodes, rows[:, 1:]))
    cells = np.concatenate([np.empty(0, np.int64), *(rows[:, 0] for _, rows in model.blocks)])
    sides = [SIDES.get(block.shape, []) for block in elements.blocks]
    for (kind, key), parts in model.sets.items():
        if key not in model.spellings:
            continue
        listed = np.concatenate(parts)
        if kind == "ELSET":
            members = np.flatnonzero(np.isin(cells, listed))
        elif kind == "NSET":
            members = elements.add("vertex", np.flatnonzero(np.isin(nodes, listed)))
        else:
            members = elements.add_sides(
                positions(cells, listed // 8, "element"), listed % 8, sides
            )
        elements.sets.append(ElementSet(model.spellings[key], members))
    return elements


def _generated(keyword: str) -> InputError:
    return InputError(
        f"It builds its mesh with *{keyword}, which is not read. Write the input file from "
        "Abaqus/CAE, which lists every node and element."
    )
