"""What `matrixid paper` runs and writes. All calls are collective."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

from mpi4py import MPI

from matrixid.files.folder import discard, staged
from matrixid.paper import charts, figures
from matrixid.paper.comparison import compare_experiments
from matrixid.paper.reproduction import reproduce
from matrixid.paper.table import Row, Table, write_tables
from matrixid.paper.theorems import Theorems
from matrixid.parallel import on_root

Callback = Callable[[Row], object]


@dataclass(frozen=True, eq=False)
class Study:
    """Tables to print, and tables and drawings by file name. `name` keeps its files apart."""

    name: str
    shown: Sequence[Table]
    files: Mapping[str, Sequence[Table]]
    drawings: Mapping[str, figures.Drawing]

    @property
    def converged(self) -> bool:
        """Whether every blind solve did. The paper's own runs end at 500 steps by design."""
        rows = [row for table in self.shown for row in table.rows]
        return all(row.get("truth_as_prior") or row["converged"] for row in rows)

    def write_numbers(self, comm: MPI.Comm, folder: Path) -> None:
        with staged(comm, folder, self.name) as stage:
            for name, tables in self.files.items():
                on_root(comm, partial(write_tables, stage / name, tables))
        discard(comm, folder, f"{self.name}-pictures")

    def draw(self, folder: Path) -> None:
        """On rank 0 alone. A failure is only a warning."""
        try:
            with staged(MPI.COMM_SELF, folder, f"{self.name}-pictures") as stage:
                notes = [n for name, draw in self.drawings.items() for n in draw(stage / name)]
        except Exception as error:
            notes = [f"The numbers are saved, but drawing failed: {error}"]
        for note in dict.fromkeys(notes):
            warnings.warn(note, stacklevel=2)


def tables(
    examples: Sequence[int],
    variants: Sequence[str],
    levels: Sequence[int],
    comm: MPI.Comm,
    callback: Callback,
) -> Study:
    results = [
        reproduce(example, variant, levels, comm=comm, callback=callback)
        for example, variant in product(examples, variants)
    ]
    files: dict[str, Sequence[Table]] = {"table.csv": results}
    if iterated := [result.by_iteration for result in results if result.finest.steps]:
        files["iterations.csv"] = iterated
    drawings: dict[str, figures.Drawing] = {"errors.png": partial(charts.draw_errors, results)}
    for result in results:
        drawings |= figures.of_example(result)
    shown = [table for result in results for table in (result, *result.details())]
    return Study("paper", shown, files, drawings)


def theorems(dim: int, levels: Sequence[int], comm: MPI.Comm, callback: Callback) -> Study:
    name, found = f"theorems-{dim}d", Theorems(dim, levels, comm, callback).tables()
    drawings = {f"{name}.png": partial(charts.draw_theorems, found)}
    return Study(name, found, {f"{name}.csv": found}, drawings)


def experiments(level: int, comm: MPI.Comm, callback: Callback) -> Study:
    found = compare_experiments(level, comm, callback)
    return Study("experiments", [found], {"experiments.csv": [found]}, figures.of_comparison(found))
