"""The paper's figures. Fields are gathered by all ranks, and drawn later by rank 0 alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dolfinx.fem import Function
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid import view
from matrixid.files.results.grid import Grid, component_arrays
from matrixid.paper.comparison import Comparison
from matrixid.paper.reproduction import DRAWN, Reproduction
from matrixid.paper.variants import LABELS

#: Draws to a file, and returns notes for the user.
Drawing = Callable[[Path], Sequence[str]]


@dataclass(frozen=True, eq=False)
class _Sheet:
    """Rows of fields by their titles: an array for the owned cells, or a state."""

    rows: Sequence[Mapping[str, NDArray | Function]]
    caption: str

    def gather(self, mesh: Mesh, raised: bool = True) -> Drawing:
        fields = {title: field for row in self.rows for title, field in row.items()}
        states = {title: field for title, field in fields.items() if isinstance(field, Function)}
        in_cells = {title: field for title, field in fields.items() if title not in states}
        return partial(self._draw, Grid.piece(mesh, in_cells, states, 0.0).gather(mesh), raised)

    def _draw(self, whole: Grid | None, raised: bool, file: Path) -> list[str]:
        assert whole is not None
        arrays = whole.cell_data | whole.point_data
        rows = [{title: arrays[title] for title in row} for row in self.rows]
        return view.draw_fields(
            whole.points, whole.cells, rows, file, raised=raised, caption=self.caption
        )


def of_example(result: Reproduction) -> dict[str, Drawing]:
    """The finest level's state, coefficient and iterate 50, by file name. Collective."""
    run, gauge = result.finest, result.finest.gauge
    name = f"example-{result.example}-{result.variant}"

    def caption(step: int) -> str:
        return (
            f"Example {result.example}, {result.variant}, level {run.row['level']}, "
            f"step {step}. {LABELS[result.variant]}"
        )

    def states(Q: NDArray) -> dict[str, Function]:
        gauge.errors(Q)
        error = gauge.state.copy()
        error.x.array[:] -= gauge.interpolant.x.array
        return {
            "interpolant of ū": gauge.interpolant,
            "computed u": gauge.state.copy(),
            "computed u − interpolant": error,
        }

    last = caption(run.row["iterations"])
    parts = {"true ": gauge.truth, "computed ": run.Q, "computed − true ": run.Q - gauge.truth}
    sheets = {
        "state": _Sheet([states(run.Q)], last),
        "coefficient": _Sheet([component_arrays(Q, title) for title, Q in parts.items()], last),
    }
    if run.early is not None:
        rows = [component_arrays(run.early, "computed "), states(run.early)]
        sheets[f"iterate-{DRAWN}"] = _Sheet(rows, caption(DRAWN))
    return {f"{name}-{part}.png": sheet.gather(gauge.grid.mesh) for part, sheet in sheets.items()}


def of_comparison(result: Comparison) -> dict[str, Drawing]:
    """The truth above what the fewest and the most experiments find. Collective."""
    rows = [component_arrays(result.truth, "true ")]
    for count in (min(result.found), max(result.found)):
        title = f"{count} experiment{'s' * (count > 1)}: "
        rows.append(component_arrays(result.found[count], title))
    return {"experiments.png": _Sheet(rows, result.title).gather(result.grid.mesh, raised=False)}
