"""A tensor's values cell by cell, apart from the code that is measured."""

import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh, compute_midpoints
from numpy.typing import NDArray


def centres(mesh: Mesh) -> NDArray:
    """The centres of this rank's own cells. Shape (n, 3)."""
    dim = mesh.topology.dim
    owned = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    return compute_midpoints(mesh, dim, owned)


def values(Q: Function) -> NDArray:
    """A DG0 tensor on this rank's own cells. Shape (n, d, d)."""
    mesh = Q.function_space.mesh
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    return Q.x.array.reshape(-1, *Q.ufl_shape)[Q.function_space.dofmap.list[:owned, 0]]
