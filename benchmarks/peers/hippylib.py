"""hIPPYlibx: Gauss–Newton-CG on least squares, with a P1 parameter and an H1 penalty."""

from typing import Any

import hippylibX as hpx
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from numpy.typing import NDArray
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from benchmarks.measurements.race import Report
from benchmarks.peers.least_squares import Fields, dx, function, tensor, tensors
from matrixid import Problem

#: The penalty is weight · ∫ |∇m|² + this · |m|², since the preconditioner must be invertible.
_MASS = 10.0
_MOST_CG_STEPS = 300
#: The coarsest tolerance of CG. The package's 0.5 takes more Newton steps, and more time.
_FORCING = 0.05


def own_solvers(problem: Problem, weight: float, report: Report) -> None:
    """As the package comes: MUMPS for the state of all experiments, multigrid for the penalty."""
    _solve(Fields(problem), weight, report, hpx.PDEVariationalProblem, Penalty)


def tuned(problem: Problem, weight: float, report: Report) -> None:
    """One scalar factorisation serves every experiment, and another every part of the penalty."""
    _solve(Fields(problem), weight, report, FactorisedState, FactorisedPenalty)


class Equation:
    """The weak form of all experiments, as one state with a component for each."""

    def __init__(self, fields: Fields, space: fem.FunctionSpace) -> None:
        self.fields, self.source = fields, function(space, fields.sources)

    def __call__(self, u: Any, m: Any, p: Any) -> ufl.Form:
        flux = ufl.grad(u) * tensor(m, self.fields.dim)
        return ufl.inner(flux, ufl.grad(p)) * dx - ufl.inner(self.source, p) * ufl.dx


class Penalty(hpx.VariationalRegularization):
    def __init__(self, space: fem.FunctionSpace, weight: float, fields: Fields) -> None:
        self.weight = fem.Constant(space.mesh, weight)
        super().__init__(space, lambda m: 0.5 * self.product(m, m), isQuadratic=True)

    def product(self, m: Any, n: Any) -> ufl.Form:
        return (
            self.weight * (ufl.inner(ufl.grad(m), ufl.grad(n)) + _MASS * ufl.inner(m, n)) * ufl.dx
        )


class FactorisedPenalty(Penalty):
    def __init__(self, space: fem.FunctionSpace, weight: float, fields: Fields) -> None:
        super().__init__(space, weight, fields)
        scalar = self.product(ufl.TrialFunction(fields.V), ufl.TestFunction(fields.V))
        self.Rsolver.destroy()
        self.Rsolver = ByComponent(fem.assemble_matrix(fem.form(scalar)).to_scipy())


class ByComponent:
    """Solves with a scalar matrix for each component of a vector."""

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self.factors = _factorised(matrix)

    def solve(self, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        columns = load.array_r.reshape(self.factors.shape[0], -1)
        solution.array[:] = self.factors.solve(columns).ravel()

    def destroy(self) -> None:
        """hIPPYlibx takes this for a KSP."""


class FactorisedState(hpx.PDEVariationalProblem):
    """The forward solve's factorisation also serves the adjoint and both incremental solves."""

    def __init__(self, spaces: list, equation: Equation, *args: Any, **options: Any) -> None:
        super().__init__(spaces, equation, *args, **options)
        fields = self.fields = equation.fields
        u, v = ufl.TrialFunction(fields.V), ufl.TestFunction(fields.V)
        m = self.xfun[hpx.PARAMETER]
        self.stiffness = fem.form(ufl.dot(tensor(m, fields.dim) * ufl.grad(u), ufl.grad(v)) * dx)
        self.scalar = fem.create_matrix(self.stiffness)
        self.loads = fem.assemble_matrix(fem.form(u * v * ufl.dx)).to_scipy() @ fields.sources
        self.free = np.setdiff1d(np.arange(len(self.loads)), fields.held)
        residual = equation(self.xfun[hpx.STATE], m, self.xfun_test[hpx.ADJOINT])
        self.coupling = fem.form(ufl.derivative(residual, m, self.xfun_trial[hpx.PARAMETER]))
        self.C = petsc.create_matrix(self.coupling)

    def solveFwd(self, state: la.Vector, x: list) -> None:
        hpx.updateFromVector(self.xfun[hpx.PARAMETER], x[hpx.PARAMETER])
        self.scalar.data[:] = 0
        matrix = fem.assemble_matrix(self.scalar, self.stiffness).to_scipy()
        self.factors = _factorised(matrix[self.free][:, self.free])
        values = self.fields.values
        state.array[:] = (values + self._solved(self.loads - matrix @ values)).ravel()

    def solveAdj(self, adjoint: la.Vector, x: list, load: la.Vector) -> None:
        self.solveIncremental(adjoint, load, True)

    def solveIncremental(self, out: la.Vector, load: la.Vector, is_adj: bool) -> None:
        out.array[:] = self._solved(load.array.reshape(self.loads.shape)).ravel()

    def setLinearizationPoint(self, x: list, gauss_newton_approx: bool) -> None:
        for each, vector in zip(self.xfun, x, strict=True):
            hpx.updateFromVector(each, vector)
        self.C.zeroEntries()
        petsc.assemble_matrix(self.C, self.coupling)
        self.C.assemble()

    def evalGradientParameter(self, x: list, out: la.Vector) -> None:
        """The optimiser sets the linearisation point first."""
        self.C.multTranspose(x[hpx.ADJOINT].petsc_vec, out.petsc_vec)

    def _solved(self, loads: NDArray) -> NDArray:
        solutions = np.zeros_like(loads)
        solutions[self.free] = self.factors.solve(loads[self.free])
        return solutions


def _factorised(matrix: sparse.csr_matrix) -> SuperLU:
    symmetric = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=symmetric)


def _lumped_misfit(fields: Fields, space: fem.FunctionSpace) -> Any:
    """½ Σ mass · (u − reading)² over the free vertices."""
    roots = np.sqrt(fem.assemble_vector(fem.form(ufl.TestFunction(fields.V) * ufl.dx)).array)
    roots[fields.held] = 0
    diagonal = sparse.diags_array(np.repeat(roots, fields.readings.shape[1])).tocsr()
    B = PETSc.Mat().createAIJ(
        diagonal.shape, csr=(diagonal.indptr, diagonal.indices, diagonal.data), comm=space.mesh.comm
    )
    readings = B.createVecLeft()
    readings.array[:] = diagonal @ fields.readings.ravel()
    return hpx.DiscreteStateObservationMisfit(B, readings, 1.0)


def _solve(fields: Fields, weight: float, report: Report, state: type, penalty: type) -> None:
    U, M = (
        fem.functionspace(fields.mesh, ("Lagrange", 1, (size,)))
        for size in (fields.values.shape[1], fields.components)
    )
    held = [[fem.dirichletbc(function(U, f * fields.values), fields.held)] for f in (1, 0)]
    model = hpx.Model(
        state([U, M, U], Equation(fields, U), *held, is_fwd_linear=True),
        penalty(M, weight, fields),
        _lumped_misfit(fields, U),
    )
    settings = hpx.ReducedSpaceNewtonCG_ParameterList()
    settings["max_iter"] = settings["GN_iter"] = 200
    settings["rel_tolerance"], settings["print_level"] = 1e-9, -1
    settings["cg_max_iter"], settings["cg_coarse_tolerance"] = _MOST_CG_STEPS, _FORCING

    def at_centres(x: list) -> NDArray:
        corners = x[hpx.PARAMETER].array.reshape(-1, fields.components)[M.dofmap.list]
        return tensors(corners.mean(axis=1), fields.dim)

    newton = hpx.ReducedSpaceNewtonCG(model, settings, lambda _, x: report(lambda: at_centres(x)))
    newton.solve(model.generate_vector())
