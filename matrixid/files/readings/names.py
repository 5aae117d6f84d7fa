"""Match the names in a file to experiments."""

import re
from collections.abc import Collection

from matrixid.files.tables.headers import tidy


def match(name: str, known: Collection[str]) -> str | None:
    """The known name that this one means: the same, or else the only one spelt much like it."""
    if name in known:
        return name
    for form in (tidy, _loose):
        wanted = form(name)
        if len(alike := [each for each in known if form(each) == wanted]) == 1:
            return alike[0]
    return None


def _loose(name: str) -> str:
    """Without letter case, and with 01 and 1.0 as 1: spreadsheets rewrite both."""
    return re.sub(r"^0*(\d+?)(?:[.,]0*)?$", r"\1", tidy(name).casefold())
