"""dolfinx-adjoint: L-BFGS-B on least squares, with a cellwise parameter and a jump penalty."""

import dolfinx_adjoint as adjoint
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import minimize

from benchmarks.measurements.race import Report
from benchmarks.peers.least_squares import Fields, by_parameter, dx, function, tensors
from matrixid import Problem

_CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
#: Pairs of vectors that L-BFGS-B remembers.
_MEMORY = 30


def solve(problem: Problem, weight: float, report: Report) -> None:
    """Only the misfit of Q is on the tape, whose symbolic work is most of an evaluation's cost."""
    fields = Fields(problem)
    pyadjoint.set_working_tape(pyadjoint.Tape())
    pyadjoint.continue_annotation()
    space = fem.functionspace(fields.mesh, ("DG", 0, (fields.dim, fields.dim)))
    jumps = weight * _jumps(fields)
    start = np.zeros((jumps.shape[0], fields.components))
    Q, trial = (function(space, tensors(start, fields.dim), adjoint.Function) for _ in range(2))
    misfit, _solvers = _misfit(fields, Q)
    first = adjoint.assemble_scalar(misfit)
    reduced, scale = pyadjoint.ReducedFunctional(first, pyadjoint.Control(Q)), float(first)
    pyadjoint.pause_annotation()

    def evaluate(x: NDArray) -> tuple[float, NDArray]:
        m = x.reshape(start.shape)
        trial.x.array[:] = tensors(m, fields.dim).ravel()
        value = float(reduced(trial)) + np.vdot(m, jumps @ m) / 2
        slopes = reduced.derivative().x.array.reshape(-1, fields.dim, fields.dim)
        return value / scale, (by_parameter(slopes, m) + jumps @ m).ravel() / scale

    minimize(
        evaluate,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        callback=lambda x: report(lambda: tensors(x.reshape(start.shape), fields.dim)),
        options={"maxcor": _MEMORY, "ftol": 0, "gtol": 0},
    )


def _jumps(fields: Fields) -> sparse.csr_matrix:
    """The matrix of Σ ∫ [m]² / h over the inner facets."""
    space, size = fem.functionspace(fields.mesh, ("DG", 0)), ufl.CellDiameter(fields.mesh)
    m, n = ufl.TrialFunction(space), ufl.TestFunction(space)
    form = fem.form(ufl.jump(m) * ufl.jump(n) / ufl.avg(size) * ufl.dS)
    return fem.assemble_matrix(form).to_scipy().copy()


def _misfit(fields: Fields, Q: adjoint.Function) -> tuple[ufl.Form, list]:
    """½ Σ ∫ (u − reading)², and the solvers, which must outlive the tape."""
    V, misfit, problems = fields.V, 0, []
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    a = ufl.dot(Q * ufl.grad(u), ufl.grad(v)) * dx
    for columns in zip(fields.sources.T, fields.values.T, fields.readings.T, strict=True):
        source, value, reading = (function(V, each, adjoint.Function) for each in columns)
        state = adjoint.Function(V)
        problems.append(
            adjoint.LinearProblem(
                a,
                source * v * ufl.dx,
                u=state,
                bcs=[fem.dirichletbc(value, fields.held)],
                petsc_options=_CHOLESKY,
                adjoint_petsc_options=_CHOLESKY,
            )
        )
        problems[-1].solve()
        misfit += (state - reading) ** 2 / 2 * ufl.dx
    return misfit, problems
