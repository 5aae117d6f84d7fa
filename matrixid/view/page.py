"""Filling the HTML templates. Whatever goes in is escaped."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from matrixid.linalg import tensors
from matrixid.view import answer, text


def render(template: str, summary: Mapping[str, Any], **content: Any) -> str:
    return (
        _environment()
        .get_template(template)
        .render(
            summary=summary,
            places=tensors.components(summary["dimension"]),
            isotropic=summary["settings"]["coefficient"]["kind"] == "isotropic",
            turning=answer.axis_turns(summary),
            **content,
        )
    )


def fill(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(**content)


def summary_html(summary: Mapping[str, Any]) -> str:
    """A result's summary, for a notebook cell."""
    return render("cell.html", summary, sentences=answer.zones(summary) + answer.fit(summary))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("matrixid.view"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: text.printable(value) if _is_plain(value) else value,
    )
    environment.filters |= {
        each.__name__: each
        for each in (text.number, text.percent, text.interval, text.count, text.kind, answer.remedy)
    }
    return environment


def _is_plain(value: object) -> bool:
    return isinstance(value, str) and not isinstance(value, Markup)
