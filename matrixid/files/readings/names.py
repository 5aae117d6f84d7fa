"""Match the names in a file to experiments."""

import re
from collections.abc import Collection
from functools import lru_cache

from matrixid.files.tables.headers import tidy


def match(name: str, known: Collection[str]) -> str | None:
    """The known name that this one means: the same, or else the only one spelt much like it."""
    if name in known:
        return name
    for form, index in zip((tidy, _loose), _indices(tuple(known)), strict=True):
        if len(alike := index.get(form(name), [])) == 1:
            return alike[0]
    return None


@lru_cache(maxsize=4)
def _indices(known: tuple[str, ...]) -> list[dict[str, list[str]]]:
    indices: list[dict[str, list[str]]] = [{}, {}]
    for name in known:
        for form, index in zip((tidy, _loose), indices, strict=True):
            index.setdefault(form(name), []).append(name)
    return indices


def _loose(name: str) -> str:
    """Without letter case, and with 01 and 1.0 as 1: spreadsheets rewrite both."""
    return re.sub(r"^0*(\d+?)(?:[.,]0*)?$", r"\1", tidy(name).casefold())
