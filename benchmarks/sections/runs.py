"""Figures and tables that several sections draw from identifications of synthetic problems."""

from collections.abc import Callable, Mapping

import numpy as np

from benchmarks.session import Outcome
from benchmarks.tables import Figure, Target, listed, seconds, size, table

#: Answers are the same within this, which is far less than their distance from the truth.
SAME = Target(high=0.1, unit="%")
TWO_RANKS = Target(low=1.7)


def flaw(*runs: Outcome) -> str:
    return "" if all(run["converged"] for run in runs) else "did not converge"


def quotient(
    above: Outcome, below: Outcome, key: str = "seconds", show: Callable[..., str] = seconds
) -> Callable[[], Figure]:
    def find() -> Figure:
        behind = f"{show(above[key])} / {show(below[key])}"
        return Figure(above[key] / max(below[key], 1e-9), behind, flaw=flaw(above, below))

    return find


def distance(one: Outcome, other: Outcome) -> float:
    """The relative L2 distance of two kept answers, in percent."""
    first, second = np.load(one["answer"]), np.load(other["answer"])
    return 100 * float(np.linalg.norm(second - first) / np.linalg.norm(first))


def details(runs: Mapping[str, Outcome]) -> str:
    columns: dict[str, Callable[[Outcome], str]] = {
        "Time": lambda run: seconds(run["seconds"]),
        "Newton steps": lambda run: str(run["steps"]),
        "CG iterations": lambda run: f"{run['products']:,}",
        "Peak memory": lambda run: size(run["memory"]),
        "Weight": lambda run: f"{run['weight']:.3g}",
        "Error of Q": lambda run: f"{run['error']:.1%}",
    }
    cells = list(columns.values())
    return table(["Run", *columns], [listed([name], run, cells) for name, run in runs.items()])
