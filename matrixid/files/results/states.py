"""The states of a transient result, as a series that ParaView plays."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from matrixid.files.results import vtu
from matrixid.files.results.grid import Grid
from matrixid.inverse.records import Solution
from matrixid.parallel import agreed, on_root

#: Each time has a file with the whole mesh, and an animation needs no more.
_MOST_TIMES = 100


def write_states(solution: Solution, folder: Path, *, in_pieces: bool) -> None:
    """Write `states.pvd`, and the files that it lists in `states/`. Collective."""
    problem, mesh, comm = solution.problem, solution.problem.mesh, solution.problem.mesh.comm
    assert solution.state_at is not None
    on_root(comm, (folder / "states").mkdir)
    listed = []
    for k, t in enumerate(_times(solution).tolist()):
        states = {name: solution.state_at(name, t) for name in problem.names}
        piece = Grid.piece(mesh, {}, states, problem.elevation)
        grid = piece if in_pieces else piece.gather(mesh)
        with agreed(comm):
            if grid is not None and len(grid.cells):
                name = f"states/{k:03}{f'-{comm.rank}' * in_pieces}.vtu"
                vtu.write(grid, folder / name)
                listed.append((t, comm.rank, name))
    files = sorted(comm.allreduce(listed))
    on_root(comm, lambda: vtu.write_series(files, folder / "states.pvd"))


def _times(solution: Solution) -> NDArray:
    """The start, and the readings' own times, which crowd where the state changes fast."""
    own = np.unique(solution.fit.time[solution.fit.time > 0])
    times = np.unique(np.concatenate([[0.0], *solution.problem.mesh.comm.allgather(own)]))
    return times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]
