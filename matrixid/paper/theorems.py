"""The convergence theorems, tested blind on Example 1 and its 3D analogue.

The readings are z = ū + δ φ, where φ vanishes on the boundary and has H1 norm 1, as the theorems
assume. Errors are against Q† and ū themselves, not their interpolants.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from math import prod

from mpi4py import MPI

import numpy as np
from dolfinx.fem import Function
from numpy.typing import NDArray

from matrixid.fem.fields import as_tensors
from matrixid.fem.grid import Grid
from matrixid.files.results.grid import cell_values
from matrixid.inverse.identify import identify
from matrixid.linalg import tensors
from matrixid.paper.examples import BOUNDS, EXAMPLE_3D, EXAMPLES, cube, mesh_size
from matrixid.paper.measures import Gauge, cell_moments, norm, orders
from matrixid.paper.reproduction import certificate
from matrixid.paper.table import Row, Table
from matrixid.paper.variants import convex_problem

#: δ and ρ where they are held, and over h where they follow it.
_DELTA, _RHO = 0.1, 0.01
#: The values that δ, and then ρ, takes alone on the finest mesh.
_SWEEP = (1.0, 0.3, 0.1, 0.03)
_SHOWN = {"level": "ℓ", "h": "h", "delta": "δ", "rho": "ρ", "relative_gap": "relative gap"}


class Theorems:
    """Each study gives a table, and hands each solve's row to `callback`. All are collective."""

    def __init__(
        self, dim: int, levels: Sequence[int], comm: MPI.Comm, callback: Callable[[Row], object]
    ) -> None:
        self.example = EXAMPLES[1] if dim == 2 else EXAMPLE_3D
        self.dim, self._callback = dim, callback
        self._grids = {level: cube(level, dim, comm) for level in levels}
        self._truths = {
            level: cell_moments(grid, self.example.truth) for level, grid in self._grids.items()
        }
        self._solved: dict[tuple[int, float, float], tuple[Row, Function]] = {}

    def tables(self) -> list[Table]:
        return [self.refinement(), self.minimum_norm(), self.rate()]

    def refinement(self) -> Table:
        """At fixed ρ and δ the minimisers converge as h → 0. Their limit is not known."""
        solved = [self._solve(level, _DELTA, _RHO) for level in self._grids]
        changes = [np.nan]
        for (_, coarse), (row, fine) in pairwise(solved):
            grid = self._grids[row["level"]]
            changes.append(norm(grid, cell_values(fine) - as_tensors(grid, coarse, "Q")))
        rows = [row | {"change": change} for (row, _), change in zip(solved, changes, strict=True)]
        shown = {"change": "‖Q − last Q‖", "order": "order", "coefficient_error": "‖Q − Q†‖"}
        return self._table("refinement", "h → 0 at fixed ρ and δ", _ordered(rows, "change"), shown)

    def minimum_norm(self) -> Table:
        """Q† and `other_solution` give the same readings. The minimisers go to the smaller, Q†."""
        rows = [
            row | {"other_error": _distance(grid, Q, *cell_moments(grid, self.other_solution))}
            for grid, (row, Q) in zip(self._grids.values(), self._along_h(), strict=True)
        ]
        shown = {"coefficient_error": "‖Q − Q†‖", "order": "order", "other_error": "‖Q − other‖"}
        title = "convergence to the solution of least norm, not to another"
        return self._table("minimum-norm", title, _ordered(rows, "coefficient_error"), shown)

    def rate(self) -> Table:
        """The error over δ² + h² + ρ² stays bounded, whichever of the three leads."""
        level = max(self._grids)
        h = mesh_size(level, self.dim)
        series = {
            "h": _ordered([row for row, _ in self._along_h()], "error"),
            "delta": [self._solve(level, delta, _RHO * h)[0] for delta in _SWEEP],
            "rho": [self._solve(level, _DELTA * h, rho)[0] for rho in _SWEEP],
        }
        rows = [{"order": np.nan, "varied": name} | row for name in series for row in series[name]]
        shown = {"error": "E", "order": "order", "ratio": "E / (δ² + h² + ρ²)", "varied": "varied"}
        return self._table("rate", "E = ‖u − ū‖² in H1 + ρ ‖Q − Q†‖²", rows, shown)

    def other_solution(self, x: NDArray) -> NDArray:
        """Q† with its eigenvalues across ∇ū raised to 1, which leaves the flux as it is."""
        values, vectors = tensors.eigen(np.moveaxis(self.example.truth(x), -1, 0))
        directed = values[:, -1] > BOUNDS[0] * (1 + 1e-9)
        values[directed, :-1] = 1.0
        return np.moveaxis(tensors.compose(values, vectors), 0, -1)

    def _along_h(self) -> list[tuple[Row, Function]]:
        """ρ ~ δ ~ h, so that ρ, δ²/ρ and h²/ρ all vanish."""
        sizes = {level: mesh_size(level, self.dim) for level in self._grids}
        return [self._solve(level, _DELTA * h, _RHO * h) for level, h in sizes.items()]

    def _solve(self, level: int, delta: float, rho: float) -> tuple[Row, Function]:
        if (key := (level, delta, rho)) in self._solved:
            return self._solved[key]
        example, grid, h = self.example, self._grids[level], mesh_size(level, self.dim)
        problem = convex_problem(
            example, grid, lambda x: example.state(x) + delta * _ripple(x, self.dim), rho
        )
        solution = identify(problem, uncertainty=False)
        state = Gauge(example, problem).errors(cell_values(solution.Q))["state_h1_exact"]
        coefficient = _distance(grid, solution.Q, *self._truths[level])
        error = state**2 + rho * coefficient**2
        row = (
            {"dimension": self.dim, "level": level, "h": h, "delta": delta, "rho": rho}
            | {"iterations": solution.iterations, **certificate(solution)}
            | {"coefficient_error": coefficient, "state_error": state}
            | {"error": error, "ratio": error / (delta**2 + h**2 + rho**2)}
        )
        self._callback(row)
        self._solved[key] = row, solution.Q
        return row, solution.Q

    def _table(self, study: str, title: str, rows: list[Row], shown: dict[str, str]) -> Table:
        rows = [{"study": study} | row for row in rows]
        return Table(f"Blind, {self.dim}D: {title}.", rows, _SHOWN | shown)


def _ripple(x: NDArray, dim: int) -> NDArray:
    return prod(np.sin(np.pi * x[i]) for i in range(dim)) / np.sqrt(1 + dim * np.pi**2)


def _distance(grid: Grid, Q: Function, means: NDArray, rest: float) -> float:
    return float(np.hypot(norm(grid, cell_values(Q) - means), rest))


def _ordered(rows: list[Row], column: str) -> list[Row]:
    found = orders([row["h"] for row in rows], [row[column] for row in rows])
    return [row | {"order": order} for row, order in zip(rows, found, strict=True)]
