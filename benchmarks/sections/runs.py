"""Figures and tables that several sections draw from identifications of synthetic problems."""

from collections.abc import Callable, Mapping

from benchmarks.session import Outcome
from benchmarks.tables import Figure, listed, seconds, size, table


def flaw(*runs: Outcome) -> str:
    return "" if all(run["converged"] for run in runs) else "did not converge"


def quotient(
    above: Outcome, below: Outcome, key: str = "seconds", show: Callable[..., str] = seconds
) -> Callable[[], Figure]:
    def find() -> Figure:
        behind = f"{show(above[key])} / {show(below[key])}"
        return Figure(above[key] / max(below[key], 1e-9), behind, flaw=flaw(above, below))

    return find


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
