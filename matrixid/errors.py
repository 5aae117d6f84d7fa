"""The errors that users see. Each is raised on every rank at once."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class SolveError(RuntimeError):
    """A linear solve failed, so there is no state to report."""


class Caution(str):
    """A note on a guess that could change the answer. It is shown among the warnings."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the names."""
    by_folded = {name.casefold(): name for name in known}
    if nearest := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    names = [repr(name) for name in by_folded.values()]
    if not names:
        return "There are none to choose from."
    return f"Choose from {', '.join(names[:20])}{', …' if names[20:] else '.'}"
