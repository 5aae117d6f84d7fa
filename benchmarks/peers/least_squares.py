"""What the adjoint packages share: a case as DOLFINx functions, and the log-Cholesky tensor."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray
from scipy.spatial import KDTree

from matrixid import Problem

#: One point for each cell is exact for the stiffness of a cellwise tensor, and the cheapest.
dx = ufl.dx(degree=1)


class Fields:
    """Full-field experiments with u held all round, as a column for each at the P1 vertices."""

    def __init__(self, problem: Problem) -> None:
        self.mesh, self.dim = problem.mesh, problem.mesh.geometry.dim
        self.V = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.components = self.dim * (self.dim + 1) // 2
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        facets = mesh.exterior_facet_indices(self.mesh.topology)
        self.held = fem.locate_dofs_topological(self.V, self.dim - 1, facets)
        x, experiments = self.V.tabulate_dof_coordinates(), problem.experiments

        def columns(fields: list) -> NDArray:
            values = [each(x.T) if callable(each) else each for each in fields]
            return np.column_stack([np.broadcast_to(each, len(x)) for each in values])

        self.sources = columns([each.source for each in experiments])
        self.values = columns([each.boundary[0].value for each in experiments])
        self.readings, vertices = np.full(self.values.shape, np.nan), KDTree(x[:, : self.dim])
        for k, each in enumerate(experiments):
            self.readings[vertices.query(each.readings.points)[1], k] = each.readings.values


def function(space: fem.FunctionSpace, values: NDArray, kind: Callable = fem.Function) -> Any:
    made = kind(space)
    made.x.array[:] = values.ravel()
    return made


def tensor(m: Any, dim: int) -> Any:
    """Q = L Lᵀ in UFL, where m holds L's lower triangle with the logarithms of its diagonal."""
    L = ufl.as_matrix(_factor(m, dim, ufl.exp))
    return L * L.T


def tensors(m: NDArray, dim: int) -> NDArray:
    """The same for an array with a row for each cell."""
    L = np.array(_factor(m.T, dim, np.exp, np.zeros(len(m))))
    return np.einsum("ikn,jkn->nij", L, L)


def by_parameter(slopes: NDArray, m: NDArray) -> NDArray:
    """Turn derivatives by the entries of Q into derivatives by m."""
    dim = slopes.shape[1]
    L, (i, j) = np.array(_factor(m.T, dim, np.exp, np.zeros(len(m)))), np.tril_indices(dim)
    by_factor = np.einsum("nik,kjn->nij", slopes + slopes.swapaxes(1, 2), L)
    return by_factor[:, i, j] * np.where(i == j, np.exp(m), 1)


def _factor(m: Any, dim: int, exp: Callable, zero: Any = 0) -> list[list]:
    L = [[zero] * dim for _ in range(dim)]
    for k, (i, j) in enumerate(zip(*np.tril_indices(dim), strict=True)):
        L[i][j] = exp(m[k]) if i == j else m[k]
    return L
