"""From a distributed solution to plain arrays on one rank, and to files."""

import json
import shutil
from pathlib import Path
from typing import Any

from dolfinx.mesh import Mesh

from matrixid.files.folder import staged
from matrixid.files.results import vtu
from matrixid.files.results.columns import fit_columns, history_columns
from matrixid.files.results.grid import (
    Grid,
    cell_values,
    component_arrays,
    join,
    padded,
    tensor_arrays,
)
from matrixid.files.results.states import write_states
from matrixid.files.results.stored import Stored
from matrixid.files.results.summary import summarise
from matrixid.files.tables.writing import write_table
from matrixid.inverse.records import Solution
from matrixid.parallel import agreed, on_root

#: With more cells than this, several ranks write a piece each and none holds the whole.
GATHER_LIMIT = 2_000_000


def is_partitioned(mesh: Mesh) -> bool:
    cells = mesh.topology.index_map(mesh.topology.dim).size_global
    return mesh.comm.size > 1 and cells > GATHER_LIMIT


def gather(solution: Solution, command: str | None = None) -> Stored | None:
    """The whole result on rank 0, and None elsewhere. Collective."""
    mesh = solution.problem.mesh
    grid, fit = _piece(solution).gather(mesh), fit_columns(solution)
    fits = [fit] if mesh.comm.size == 1 else mesh.comm.gather(fit)
    if grid is None:
        return None
    summary, history = summarise(solution, command), history_columns(solution)
    return Stored(**vars(grid), summary=summary, history=history, fit=join(fits))


def write(
    solution: Solution, folder: Path, command: str | None = None, *, states: bool = False
) -> Stored | None:
    """Replace the folder's results as one set, and return what was gathered. Collective."""
    mesh = solution.problem.mesh
    with staged(mesh.comm, folder, "results") as stage:
        if states and solution.state_at is not None:
            write_states(solution, stage, in_pieces=is_partitioned(mesh))
        if solution.samples:
            _write_samples(solution, stage / "samples.vtu")
        if is_partitioned(mesh):
            _write_pieces(solution, stage, command)
            return None
        stored = gather(solution, command)
        with agreed(mesh.comm):
            if stored is not None:
                grid = Grid(stored.points, stored.cells, stored.cell_data, stored.point_data)
                vtu.write(grid, stage / "result.vtu")
                write_table(stage / "fit.csv", stored.fit)
                _write_records(stored.summary, stored.history, stage)
        return stored


def _piece(solution: Solution) -> Grid:
    arrays = tensor_arrays(cell_values(solution.Q)) | dict(solution.layout)
    if solution.deviation is not None:
        arrays |= component_arrays(cell_values(solution.deviation), prefix="uncertainty_")
    if solution.determined is not None:
        arrays["determined"] = cell_values(solution.determined)
    return Grid.piece(solution.problem.mesh, arrays, solution.states, solution.problem.elevation)


def _write_samples(solution: Solution, path: Path) -> None:
    problem = solution.problem
    arrays = {f"Q_{k}": padded(cell_values(Q)) for k, Q in enumerate(solution.samples, start=1)}
    grid = Grid.piece(problem.mesh, arrays, {}, problem.elevation).gather(problem.mesh)
    with agreed(problem.mesh.comm):
        if grid is not None:
            vtu.write(grid, path)


def _write_records(summary: dict[str, Any], history: dict[str, Any], stage: Path) -> None:
    (stage / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    write_table(stage / "history.csv", history)


def _write_pieces(solution: Solution, stage: Path, command: str | None) -> None:
    comm = solution.problem.mesh.comm
    piece, fit = _piece(solution), fit_columns(solution)
    sources = [f"result-pieces/{rank}.vtu" for rank in range(comm.size)]
    parts = [stage / f"fit-{rank}.csv" for rank in range(comm.size)]
    counts = comm.allgather(len(piece.cells))
    on_root(comm, (stage / "result-pieces").mkdir)
    with agreed(comm):
        if len(piece.cells):
            vtu.write(piece, stage / sources[comm.rank])
        write_table(parts[comm.rank], fit)

    def finish() -> None:
        filled = [source for source, count in zip(sources, counts, strict=True) if count]
        vtu.write_index(piece, filled, stage / "result.pvtu")
        _concatenate(parts, stage / "fit.csv")
        _write_records(summarise(solution, command), history_columns(solution), stage)

    on_root(comm, finish)


def _concatenate(parts: list[Path], path: Path) -> None:
    """Turn tables with the same header line into one."""
    with parts[0].rename(path).open("ab") as whole:
        for part in parts[1:]:
            with part.open("rb") as rows:
                rows.readline()
                shutil.copyfileobj(rows, whole)
            part.unlink()
