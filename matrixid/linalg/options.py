"""The PETSc options that suit a matrix's size, the dimension and the number of ranks."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

FACTORISATIONS = ("cholesky", "lu")
#: Not one of PETSc's options: each rank is to factorise a whole copy, whatever the package.
COPIED = "matrixid_copied"
#: By dimension, the vertices up to which a stiffness matrix is factorised: where each rank has a
#: copy that serves many solves, and otherwise. Multigrid takes less time or memory above that.
_DIRECT_LIMIT, _ITERATIVE_LIMIT = {2: 4_000_000, 3: 4_000}, {2: 150_000, 3: 4_000}
#: Vertices up to which PETSc's own factorisation is faster than MUMPS.
_NATIVE_LIMIT = {2: 60_000, 3: 800}
#: MUMPS analyses the matrix and gathers the loads on one rank. On up to this many ranks, that
#: costs more than sharing the factors saves.
_COPIES_RANKS = {2: 3, 3: 1}
#: Vertices up to which a copy on each of any number of ranks beats their messages.
_COPIES_LIMIT = {2: 20_000, 3: 4_000}
#: Vertices up to which CHOLMOD's dense blocks are so small that they slow its solves.
_SIMPLICIAL_LIMIT = {2: 20_000, 3: 800}
_CHOLESKY: dict[str, Any] = {"ksp_type": "preonly", "pc_type": "cholesky"}
_MULTIGRID = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-10,
    "ksp_atol": 1e-300,
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": False,
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
#: For `MultigridSolver`. The natural norm costs nothing, and is near that of the error's energy.
_COLUMNS = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-10,
    "ksp_atol": 1e-300,
    "ksp_norm_type": "natural",
    "pc_type": "python",
}


def cholesky_options(vertices: int, dim: int, ranks: int) -> dict[str, Any]:
    """CHOLMOD is the fastest at every size, but it is serial, and not every PETSc has it."""
    if not (_copied(vertices, dim, ranks) and PETSc.Sys.hasExternalPackage("cholmod")):
        return _factorisation(vertices, dim, ranks)
    options = _CHOLESKY | {"pc_factor_mat_solver_type": "cholmod", "mat_cholmod_print": 0}
    options[COPIED] = True
    if vertices <= _SIMPLICIAL_LIMIT[dim]:
        return options | {"mat_cholmod_factor": "simplicial"}
    # A third ordering, METIS, halves the work of each factorisation in 3D.
    return options | {"mat_cholmod_nmethods": 3} if dim == 3 else options


def _factorisation(vertices: int, dim: int, ranks: int) -> dict[str, Any]:
    """PETSc's own has the least overhead; MUMPS is faster on large matrices. Both also do LU."""
    copied = _copied(vertices, dim, ranks)
    # Each copy solves for fewer columns, which favours PETSc's own.
    small = copied and vertices <= _NATIVE_LIMIT[dim] * ranks
    if small or not PETSc.Sys.hasExternalPackage("mumps"):
        return _CHOLESKY | {"pc_factor_mat_ordering_type": "nd"}
    options = _CHOLESKY | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
    if dim == 3:  # METIS, which MUMPS would not try on a small matrix
        options["mat_mumps_icntl_7"] = 5
    return options | {COPIED: True} if copied and ranks > 1 else options


def _copied(vertices: int, dim: int, ranks: int) -> bool:
    return ranks <= _COPIES_RANKS[dim] or vertices <= _COPIES_LIMIT[dim]


def can_factorise(vertices: int, dim: int, ranks: int) -> bool:
    """Whether a stiffness matrix that serves many solves is worth factorising."""
    return vertices <= _DIRECT_LIMIT[dim] and _copied(vertices, dim, ranks)


def state_options(vertices: int, dim: int, ranks: int, given: Mapping[str, Any]) -> dict[str, Any]:
    """Options for a stiffness matrix: the user's, completed by what suits its size."""
    given = {key.lstrip("-"): value for key, value in given.items()}
    # Options that are given must suit every solve, so the solver cannot change later.
    factorised = given and can_factorise(vertices, dim, ranks)
    large = vertices > _ITERATIVE_LIMIT[dim] and not factorised
    if given.get("pc_type", "gamg" if large else "cholesky") in FACTORISATIONS:
        # CHOLMOD has no LU, and would ignore the options of the other packages.
        tuned = given.get("pc_type") == "lu" or any("factor" in k or "mat_" in k for k in given)
        options = (_factorisation if tuned else cholesky_options)(vertices, dim, ranks)
        if package := given.get("pc_factor_mat_solver_type"):
            # A package asked for by name shares its factors, if it can.
            options.pop(COPIED, None)
            options |= {COPIED: True} if package == "cholmod" else {}
        return options | given
    tuned = any(not key.startswith("ksp_") or key == "ksp_type" for key in given)
    return (_MULTIGRID if tuned else _COLUMNS) | given
