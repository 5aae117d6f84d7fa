"""An example in one variant, level by level."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.files.results.grid import cell_values
from matrixid.inverse.identify import identify
from matrixid.inverse.misfits.energy import Energy
from matrixid.inverse.records import Progress, Solution
from matrixid.meshing.limits import check_cells, pooled_memory
from matrixid.paper import variants
from matrixid.paper.examples import EXAMPLES, cube, mesh_size
from matrixid.paper.measures import Gauge, norm, orders
from matrixid.paper.published import NAMES, published
from matrixid.paper.table import Row, Table
from matrixid.paper.variants import PrintedEnergy

LEVELS = (6, 12, 24, 48, 96)
#: The iterates that the paper reports, and the one that it draws.
_REPORTED, DRAWN = (50, 100, 200, 300, 400, 500), 50
SYMBOLS = dict(zip(NAMES, ("tolerance", "Γ", "Δ", "Σ", "Ξ", "Λ"), strict=True))
_EXACT = {f"{name}_exact": f"{SYMBOLS[name]} exact" for name in NAMES[3:]}
_ERRORS = SYMBOLS | _EXACT


@dataclass(frozen=True, eq=False)
class Run:
    """One level: its last row, its rows by iteration, and Q at the last and the drawn step."""

    row: Row
    steps: list[Row]
    gauge: Gauge
    Q: NDArray
    early: NDArray | None


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Table):
    """A row for each level, with the finest level's run."""

    example: int
    variant: str
    finest: Run

    @property
    def by_iteration(self) -> Table:
        """The finest level at the iterations that the paper reports."""
        title = f"Level {self.finest.row['level']} by iteration. {variants.LABELS[self.variant]}"
        return Table(title, self.finest.steps, {"iteration": "iteration"} | _beside(NAMES))

    def details(self) -> list[Table]:
        """Each measure beside the paper's, and the orders."""
        level = {"level": "ℓ"}
        rates = {
            prefix + name: heading + symbol
            for name, symbol in list(_ERRORS.items())[1:]
            for prefix, heading in [("order_", ""), ("paper_order_", "paper ")]
            if prefix + name in self.rows[0]
        }
        states = "against the interpolant of ū, and against ū itself (exact)"
        tables = [
            Table(f"State errors {states}.", self.rows, level | _beside(NAMES[3:])),
            Table("Orders of convergence.", self.rows, level | rates),
        ]
        return [*tables, self.by_iteration] if self.variant != "blind" else tables


def reproduce(
    example: int,
    variant: str = "blind",
    levels: Iterable[int] = LEVELS,
    *,
    comm: MPI.Comm = MPI.COMM_WORLD,
    callback: Callable[[Row], object] | None = None,
) -> Reproduction:
    """Run Example 1 or 2 as "printed", "tabulated" or "blind". Collective.

    `callback` gets each level's row as it is done.
    """
    check_choice(example, variant)
    rows = []
    for level in checked_levels(levels, 2, comm):
        run = _run(example, variant, level, comm)
        rows.append(run.row)
        if callback is not None:
            callback(run.row)
    for name in [*_ERRORS, *(f"paper_{name}" for name in NAMES)]:
        column = f"order_{name}".replace("order_paper", "paper_order")
        found = orders([row["h"] for row in rows], [row[name] for row in rows])
        for row, order in zip(rows, found, strict=True):
            row[column] = order
    shown = {"level": "ℓ", "iterations": "steps"} | _beside(NAMES[:3])
    if variant == "blind":
        shown |= {"relative_gap": "relative gap"}
    title = f"Example {example}, {variant}. {variants.LABELS[variant]}"
    title += " The paper's values had the true Q as prior." * (variant == "blind")
    return Reproduction(title, rows, shown, example, variant, run)


def check_choice(example: int, variant: str) -> None:
    if example not in EXAMPLES:
        raise InputError(f"The paper has no example {example!r}. Give 1 or 2.")
    if variant not in variants.VARIANTS:
        hint = suggest(str(variant), variants.VARIANTS)
        raise InputError(f"The variant cannot be {variant!r}. {hint}")


def checked_levels(levels: Iterable[int], dim: int, comm: MPI.Comm) -> list[int]:
    """The levels from coarse to fine, once each. Collective."""
    levels = list(levels)
    if not levels or not all(isinstance(level, Integral) and level >= 2 for level in levels):
        raise InputError(f"The levels are {levels}. Give whole numbers from 2, such as 6 12 24.")
    cells = (2 if dim == 2 else 6) * float(min(max(levels), 10**9)) ** dim
    try:
        check_cells(cells, dim, pooled_memory(comm))
    except InputError as error:
        raise InputError(f"Level {max(levels)} is too fine. {error}") from None
    return sorted(set(map(int, levels)))


def certificate(solution: Solution) -> Row:
    gap = np.nan if solution.gap is None else solution.gap / solution.objective
    return {"converged": solution.converged, "relative_gap": float(gap)}


def _run(number: int, variant: str, level: int, comm: MPI.Comm) -> Run:
    example, rho, blind = EXAMPLES[number], variants.weight(level), variant == "blind"
    problem = variants.pose(example, variant, cube(level, 2, comm), level)
    iterates = {}

    def keep(progress: Progress) -> None:
        if not blind and progress.step.iteration in _REPORTED:
            iterates[progress.step.iteration] = cell_values(progress.Q)

    solution = identify(
        problem, callback=keep, uncertainty=False, energy=Energy if blind else PrintedEnergy
    )
    Q = iterates[solution.iterations] = cell_values(solution.Q)
    gauge = Gauge(example, problem)
    head = {"example": number, "variant": variant, "truth_as_prior": not blind, "level": level}

    def measure(m: int) -> Row:
        errors = gauge.errors(iterates[m])
        return {"tolerance": gauge.tolerance(iterates[m], rho, variants.gamma(level, m))} | errors

    measured = {m: measure(m) for m in iterates}
    steps = [
        head | {"iteration": m} | errors | _prefixed(published(number, level, m))
        for m, errors in measured.items()
    ]
    row = (
        head
        | {"rho": rho, "h": mesh_size(level), "delta": variants.noise(level)}
        | {"iterations": solution.iterations}
        | measured[solution.iterations]
        | {"coefficient_norm": norm(gauge.grid, Q), "truth_norm": norm(gauge.grid, gauge.truth)}
        | certificate(solution)
        | _prefixed(published(number, level))
    )
    return Run(row, [] if blind else steps, gauge, Q, iterates.get(DRAWN) if not blind else None)


def _prefixed(values: Mapping[str, float]) -> Row:
    return {f"paper_{name}": value for name, value in values.items()}


def _beside(names: Sequence[str]) -> dict[str, str]:
    """Headings for each measure, then its counterpart against ū, then the paper's value."""
    return {
        column: heading
        for name in names
        for column, heading in [
            (name, SYMBOLS[name]),
            (f"{name}_exact", _EXACT.get(f"{name}_exact", "")),
            (f"paper_{name}", "paper"),
        ]
        if heading
    }
