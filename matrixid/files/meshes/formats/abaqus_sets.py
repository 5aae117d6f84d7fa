"""The element sets, node sets and surfaces of an Abaqus file."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from matrixid.files.meshes.formats.abaqus_cards import Card

SPAN = 2**32  # each instance numbers its nodes and elements for itself, within its own span
NODE = 7  # a surface lists 8 × element + side, or 8 × node + this
COMBINE: dict[str, Callable] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}


def joined(parts: list[NDArray]) -> NDArray:
    return np.concatenate([np.empty(0, np.int64), *parts])


class Sets:
    """Each set's members by its kind and upper-case name, and then by its instance's offset."""

    def __init__(self) -> None:
        self.members: dict[tuple[str, str], dict[int, list[NDArray]]] = {}
        self.spellings: dict[str, str] = {}  # of the sets that become groups
        self.instances: dict[str, int] = {}  # the assembly counts as one, at offset 0
        self.cards: list[tuple[Card, str, int]] = []
        self.incomplete: list[str] = []

    def declare(self, kind: str, name: str, hidden: bool = False) -> dict[int, list[NDArray]]:
        if not hidden:
            self.spellings.setdefault(name.upper(), name)
        return self.members.setdefault((kind, name.upper()), defaultdict(list))

    def take(self, card: Card, offset: int) -> None:
        name = card.options["NAME" if card.keyword == "SURFACE" else card.keyword]
        self.declare(card.keyword, name, "INTERNAL" in card.options and card.keyword != "SURFACE")
        self.cards.append((card, name, offset))

    def settle(self, nodes: NDArray, blocks: list[NDArray]) -> None:
        """Follow the cards in turn. One that refers to a later set waits for it."""
        known = {"NSET": nodes, "ELSET": joined([rows[:, 0] for rows in blocks])}
        waiting, patient = self.cards, True
        while cards := waiting:
            waiting = []
            for card, name, offset in cards:
                parts = self._parts(card, offset, known, blocks)
                found = [part for part in parts if part is not None]
                if len(found) < len(parts):
                    if patient:
                        waiting.append((card, name, offset))
                        continue
                    self.incomplete.append(name)
                if found and (rule := card.options.get("COMBINE")):
                    found = [reduce(COMBINE[rule.upper()], found)]
                self.members[card.keyword, name.upper()][offset].append(joined(found))
            patient = len(waiting) < len(cards)

    def _parts(
        self, card: Card, offset: int, known: dict[str, NDArray], blocks: list[NDArray]
    ) -> list[NDArray | None]:
        """What each entry of a card stands for, or None where that is not known."""
        kind, options = card.keyword, card.options
        if "INSTANCE" in options:
            offset = self.instances[options["INSTANCE"].upper()]
        if kind == "NSET" and "ELSET" in options:
            if (cells := self._resolve("ELSET", options["ELSET"], offset)) is None:
                return [None]
            return [rows[np.isin(rows[:, 0], cells), 1:].ravel() for rows in blocks]
        if kind == "SURFACE" and "COMBINE" not in options:
            form = "" if "CROP" in options else options.get("TYPE", "ELEMENT").upper()
            return [self._sides(form, row, offset) for row in card.rows()]
        if "GENERATE" in options:
            own = known[kind] - offset
            ranges = ([*map(int, row), 1][:3] for row in card.rows())
            return [
                known[kind][(own >= a) & (own <= b) & ((own - a) % n == 0)] for a, b, n in ranges
            ]
        if re.search(r"[^\d\s,]", card.data):
            return [
                self._resolve(kind, word, offset) for row in card.rows() for word in row if word
            ]
        return [card.integers() + offset]

    def _sides(self, form: str, row: list[str], offset: int) -> NDArray | None:
        if form == "NODE":
            members, side = self._resolve("NSET", row[0], offset), NODE
        elif form == "ELEMENT" and (
            face := re.fullmatch(r"[SE]([1-6])", "".join(row[1:2]).upper())
        ):
            members, side = self._resolve("ELSET", row[0], offset), int(face[1]) - 1
        else:
            return None
        return None if members is None else 8 * members + side

    def _resolve(self, kind: str, word: str, offset: int) -> NDArray | None:
        """What a number or a name stands for, perhaps after the assembly's and an instance's."""
        word = word.upper().replace('"', "")
        scopes = self.members.get((kind, word), {})
        instance, _, name = word.partition(".")
        if name and not scopes and instance in self.instances:
            return self._resolve(kind, name, self.instances[instance])
        if word.isdigit():
            return np.array([int(word) + offset])
        if not scopes:
            return None
        if offset:  # the instance's own set, or its share of the assembly's
            members = joined(scopes.get(offset) or scopes.get(0, []))
            return members[members // SPAN == offset // SPAN] if len(members) else None
        return joined(scopes.get(0) or [part for each in scopes.values() for part in each])
