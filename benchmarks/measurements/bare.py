"""The unit of cost: forward solves in plain DOLFINx and PETSc."""

from time import perf_counter
from typing import Any

import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

from benchmarks.measurements import synthetic
from benchmarks.plans import Plan

#: Vertices up to which CHOLMOD's supernodes slow its solves in 2D.
_SMALL = 20_000
_MULTIGRID = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-10,
    "pc_type": "gamg",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class Bare:
    """−div(Q∇u) = source with u = value on the boundary. Building it compiles the forms."""

    def __init__(self, body: mesh.Mesh) -> None:
        dim = body.geometry.dim
        V = fem.functionspace(body, ("Lagrange", 1))
        Q = fem.Function(fem.functionspace(body, ("DG", 0, (dim, dim))))
        Q.interpolate(lambda x: synthetic.truth(x, dim).reshape(dim * dim, -1))
        self.source, self.value, self.state = (fem.Function(V) for _ in range(3))
        self.x = V.tabulate_dof_coordinates().T
        u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
        self.a = fem.form(ufl.dot(Q * ufl.grad(u), ufl.grad(v)) * ufl.dx)
        self.L = fem.form(self.source * v * ufl.dx)
        body.topology.create_connectivity(dim - 1, dim)
        held = fem.locate_dofs_topological(V, dim - 1, mesh.exterior_facet_indices(body.topology))
        self.bcs = [fem.dirichletbc(self.value, held)]
        self.solvers = _solvers(V.dofmap.index_map.size_global, dim)

    def set_up(self, solver: str) -> None:
        self.matrix = petsc.create_matrix(self.a)
        self.ksp = PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOptionsPrefix(prefix := f"bare_{solver}_")
        for key, value in self.solvers[solver].items():
            PETSc.Options(prefix)[key] = value
        self.ksp.setOperators(self.matrix)
        self.ksp.setFromOptions()

    def assemble(self) -> None:
        self.matrix.zeroEntries()
        petsc.assemble_matrix(self.matrix, self.a, bcs=self.bcs)
        self.matrix.assemble()

    def load(self, source: synthetic.Field, value: synthetic.Field) -> PETSc.Vec:
        for function, given in ((self.source, source), (self.value, value)):
            function.x.array[:] = given(self.x) if callable(given) else given
        load = petsc.assemble_vector(self.L)
        petsc.apply_lifting(load, [self.a], [self.bcs])
        petsc.set_bc(load, self.bcs)
        return load

    def solve(self, load: PETSc.Vec) -> None:
        self.ksp.solve(load, self.state.x.petsc_vec)
        if self.ksp.getConvergedReason() <= 0:
            raise RuntimeError("The bare solve failed.")


def _solvers(vertices: int, dim: int) -> dict[str, dict[str, Any]]:
    """PETSc's options for each solver that could be the fastest, Cholesky first."""
    package = next(filter(PETSc.Sys.hasExternalPackage, ("cholmod", "mumps")), "petsc")
    direct = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": package}
    if package == "cholmod" and dim == 2 and vertices <= _SMALL:
        direct["mat_cholmod_factor"] = "simplicial"
    if package == "cholmod" and dim == 3:  # The third ordering, METIS, halves the work.
        direct["mat_cholmod_nmethods"] = 3
    if package == "petsc":
        direct["pc_factor_mat_ordering_type"] = "nd"
    return {package.upper(): direct, "GAMG": _MULTIGRID}


def simulation(plan: dict) -> dict:
    """Each solver's time for assembly, its set-up and all the plan's experiments, on one rank."""
    sizes, times = Plan(**plan), {}
    bare = Bare(synthetic.unread(sizes, sizes.side).mesh)
    for solver in bare.solvers:
        began = perf_counter()
        bare.set_up(solver)
        bare.assemble()
        for source, value in synthetic.drives(sizes.dim, sizes.experiments):
            bare.solve(bare.load(source, value))
        times[solver] = perf_counter() - began
        bare.ksp.destroy()
        bare.matrix.destroy()
    return {"times": times}
