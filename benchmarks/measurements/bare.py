"""The units of cost: forward solves in plain DOLFINx and PETSc, and the paper's step beside one."""

from dataclasses import replace
from statistics import median
from time import perf_counter

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from petsc4py import PETSc

from benchmarks.measurements import synthetic
from benchmarks.plans import Plan
from matrixid.inverse.identify import identify
from matrixid.inverse.misfits.energy import Energy
from matrixid.inverse.records import Progress
from matrixid.linalg.options import state_options
from matrixid.paper import examples, variants
from matrixid.paper.variants import PrintedEnergy
from matrixid.problem import Field, Solver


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
        # The solver that matrixid takes for this mesh, so that only the work around it differs.
        self.options = state_options(V.dofmap.index_map.size_global, dim, body.comm.size, {})

    def set_up(self) -> None:
        self.matrix = petsc.create_matrix(self.a)
        self.ksp = PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOptionsPrefix("bare_")
        for key, value in self.options.items():
            PETSc.Options("bare_")[key] = value
        self.ksp.setOperators(self.matrix)
        self.ksp.setFromOptions()

    def assemble(self) -> None:
        self.matrix.zeroEntries()
        petsc.assemble_matrix(self.matrix, self.a, bcs=self.bcs)
        self.matrix.assemble()

    def load(self, source: Field, value: Field) -> PETSc.Vec:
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


def simulation(plan: dict) -> dict:
    """Assembly, the solver's set-up and all the plan's experiments, on one rank."""
    sizes = Plan(**plan)
    bare = Bare(synthetic.unread(sizes, sizes.side).mesh)
    began = perf_counter()
    bare.set_up()
    bare.assemble()
    for source, value in synthetic.drives(sizes.dim, sizes.experiments):
        bare.solve(bare.load(source, value))
    return {"seconds": perf_counter() - began, "solver": bare.options["pc_type"]}


def step(level: int, steps: int, printed: bool) -> dict:
    """Median times of the paper's step and of a bare solve, which take turns.

    The step has the sequences as `printed` in the paper, or else the default ones.
    """
    grid = examples.cube(level, 2, MPI.COMM_WORLD)
    problem = variants.pose(examples.EXAMPLES[1], "printed" if printed else "blind", grid, level)
    solver = problem.solver if printed else Solver(method="relaxed-gradient", start=2.0)
    problem = replace(problem, solver=replace(solver, max_iterations=steps, tolerance=1e-300))
    bare = Bare(grid.mesh)
    bare.set_up()
    load, marks = bare.load(1.0, 0.0), []

    def take_turn(progress: Progress) -> None:
        began = perf_counter()
        bare.assemble()
        bare.solve(load)
        marks.append((began, perf_counter()))

    identify(
        problem, callback=take_turn, uncertainty=False, energy=PrintedEnergy if printed else Energy
    )
    began, ended = np.transpose(marks)
    return {"step": median(began[1:] - ended[:-1]), "bare": median((ended - began)[1:])}
