"""Markdown tables of figures against targets."""

import os
import platform
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks.session import MEMORY, Missing, Outcome, Skipped

Row = Sequence[str]
_PACKAGES = (
    "fenics-dolfinx",
    "dolfinx-solver-real",
    "numpy",
    "scipy",
    "dolfinx-adjoint",
    "pyeit",
    "ttim",
)


@dataclass(frozen=True)
class Figure:
    """A ratio or an amount, and the measurements `behind` it.

    With `at_least`, the true value is larger: a peer was stopped before it got there.
    A `flaw`, such as a run that did not converge, misses any target.
    """

    value: float
    behind: str
    at_least: bool = False
    flaw: str = ""


@dataclass(frozen=True)
class Target:
    low: float | None = None
    high: float | None = None
    unit: str = "×"

    def __str__(self) -> str:
        bounds = (("≥", self.low), ("≤", self.high))
        return ", ".join(f"{sign} {at:g}{self.unit}" for sign, at in bounds if at is not None)

    def verdict(self, figure: Figure) -> str:
        if figure.flaw:
            return f"missed: {figure.flaw}"
        if self.low is not None and not figure.value >= self.low:
            return "not shown" if figure.at_least else "missed"
        if self.high is not None and not figure.value <= self.high:
            return "missed"
        return "met" if str(self) else ""


def judged(label: str, target: Target, find: Callable[[], Figure]) -> Row:
    """A row of `scoreboard`. `find` raises where one of its measurements has no figures."""
    try:
        figure = find()
    except Missing as reason:
        return label, str(reason), "", str(target), _absence(reason)
    value = f"{'> ' * figure.at_least}{number(figure.value)}{target.unit}"
    return label, figure.behind, value, str(target), target.verdict(figure)


def listed(labels: Row, outcome: Outcome, cells: Sequence[Callable[[Outcome], str]]) -> Row:
    """A row that describes one measurement."""
    try:
        return [*labels, *(cell(outcome) for cell in cells)]
    except Missing as reason:
        return [*labels, f"{_absence(reason)}: {reason}", *[""] * (len(cells) - 1)]


def scoreboard(rows: Iterable[Row]) -> str:
    return table(["What", "Measured", "Result", "Target", "Verdict"], rows)


def table(header: Row, rows: Iterable[Row]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}" if value else "0"


def seconds(value: float) -> str:
    return f"{number(1e3 * value)} ms" if value < 0.1 else f"{number(value)} s"


def size(count: float) -> str:
    return f"{number(count / 1e6)} MB" if count < 1e9 else f"{number(count / 1e9)} GB"


def hardware() -> str:
    processor, details = platform.machine(), Path("/proc/cpuinfo")
    for line in details.read_text().splitlines() if details.exists() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
    versions = [f"{name} {found}" for name in _PACKAGES if (found := _version(name))]
    return (
        f"Hardware: {processor}, {os.cpu_count()} cores, {size(MEMORY)}, {platform.system()}. "
        f"Load average at the start: {os.getloadavg()[0]:.1f}.\n"
        f"Python {platform.python_version()}, {', '.join(versions)}."
    )


def _absence(reason: Missing) -> str:
    return "skipped" if isinstance(reason, Skipped) else "not measured"


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
