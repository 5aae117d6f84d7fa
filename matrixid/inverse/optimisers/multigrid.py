"""Multigrid for the penalty's matrix plus cell blocks.

GAMG alone stalls on it: point smoothers cannot handle the blocks. So GAMG only coarsens the scalar
graph of the cells, once; every component uses those levels, and ICC(0) smooths.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from matrixid.inverse.priors.neighbours import Neighbours
from matrixid.linalg.ksp import LinearSolver
from matrixid.linalg.matrices import rows_of, to_petsc

_COARSENING = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_coarse_eq_limit": 100,
    # A cell has few neighbours, and ICC(0) smooths well, so the aggregates can be wide.
    "pc_gamg_aggressive_coarsening": 1,
    "pc_gamg_aggressive_square_graph": False,
    "pc_gamg_aggressive_mis_k": 4,
    "pc_gamg_threshold": 0.0,
}
_CYCLE = {
    "ksp_type": "preonly",
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_type": "icc",
}


def multigrid_solver(matrix: PETSc.Mat, neighbours: Neighbours, width: int) -> LinearSolver:
    """One V-cycle for a matrix with `width` unknowns in each row of the table. Collective."""
    interpolations = _interpolations(neighbours, width)
    # These Galerkin products keep no intermediate matrices.
    product = "scalable" if matrix.comm.size == 1 else "allatonce"
    options = _CYCLE | {"pc_mg_levels": len(interpolations) + 1, "matptap_via": product}
    solver = LinearSolver(matrix, options)
    matrix.setOptionsPrefix(solver.preconditioner.getOptionsPrefix())
    for level, interpolation in enumerate(interpolations, start=1):
        solver.preconditioner.setMGInterpolation(level, interpolation)
    return solver


def _interpolations(neighbours: Neighbours, width: int) -> list[PETSc.Mat]:
    halo, links = neighbours.halo, neighbours.areas > 0
    indices = halo.global_indices()
    columns = np.column_stack([indices[: halo.owned], indices[neighbours.rows]])
    values = np.column_stack([links.sum(axis=1) + 1e-6, -1.0 * links])
    graph = to_petsc(halo.comm, rows_of(columns, values, halo.map.size_global), halo.owned)
    graph.setOption(PETSc.Mat.Option.SPD, True)
    coarsener = LinearSolver(graph, _COARSENING)
    coarsener.set_up()
    levels: Any = coarsener.preconditioner
    interpolations = []
    for level in range(1, levels.getMGLevels()):
        scalar = levels.getMGInterpolation(level)
        starts, columns, values = scalar.getValuesCSR()
        (count, _), (owned, size) = scalar.getSizes()
        rows = sparse.csr_array((values, columns, starts), (count, size))
        # Row i of the scalar matrix becomes `width` rows, one for each component.
        rows = rows[np.arange(count).repeat(width)]
        components = np.tile(np.arange(width, dtype=np.int32), count).repeat(np.diff(rows.indptr))
        arrays = rows.data, rows.indices * width + components, rows.indptr
        rows = sparse.csr_array(arrays, (count * width, size * width))
        interpolations.append(to_petsc(halo.comm, rows, owned * width))
    return interpolations
