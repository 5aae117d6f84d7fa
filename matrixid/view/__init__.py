"""Pictures, charts and the report, all drawn on one rank from plain arrays."""

import logging
from importlib import import_module
from typing import Any

# Without a handler, matplotlib's remarks on its caches and fonts would land on the terminal.
logging.getLogger("matplotlib").addHandler(logging.NullHandler())

_HOMES = {
    "draw_fields": "fields",
    "has_display": "opengl",
    "show": "display",
    "summary_html": "page",
    "write_pictures_and_report": "report",
    "write_plan_report": "plan",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import on first use, since the drawing libraries are slow to load."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
