"""Bodies that touch or overlap are found, in any units, and sound meshes raise no alarm."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from ranks import run_on_ranks
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from matrixid import Experiment, Readings, Well, unbounded_mesh
from matrixid.fem.conformity import conformity_warnings


def block(dim, n, low=0.0, side=1.0):
    make = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = make(MPI.COMM_SELF, *[n] * dim)
    low, side = (np.resize(each, 3)[:dim] for each in (low, side))
    return low + side * mesh.geometry.x[:, :dim], np.array(mesh.geometry.dofmaps[0])


def together(first, second):
    return np.vstack([first[0], second[0]]), np.vstack([first[1], second[1] + len(first[0])])


def merged(points, cells):
    points, numbers = np.unique(points.round(12), axis=0, return_inverse=True)
    return points, numbers.ravel()[cells]


def hollow(dim):
    points, cells = block(dim, 3)
    return points, cells[abs(points[cells].mean(axis=1) - 0.5).max(axis=1) > 1 / 6]


def slit(dim, width):
    """Two halves that are joined at y = 0 and part toward y = 1."""
    points, cells = block(dim, 4, [1, 0, 0])
    points[:, 0] += width * points[:, 1]
    return merged(*together(block(dim, 4), (points, cells)))


def folded(dim):
    points, cells = block(dim, 4)
    points[(points == 0.5).all(axis=1), 0] = 0.9
    return points, cells


def scattered(dim):
    points = np.random.default_rng(0).normal(size=(300, dim))
    return points, Delaunay(points).simplices


CASES = {
    "unmerged": ("touch", lambda d: together(block(d, 2), block(d, 2, [1, 0, 0]))),
    "hanging": ("touch", lambda d: merged(*together(block(d, 2), block(d, 4, [1, 0, 0])))),
    "small on large": ("touch", lambda d: together(block(d, 1), block(d, 3, [1, 0.1, 0.1], 0.01))),
    "barely": ("touch", lambda d: together(block(d, 1), block(d, 1, [1, 0.9, 0.9]))),
    "plug": ("touch", lambda d: together(hollow(d), block(d, 2, 1 / 3, 1 / 3))),
    "shifted": ("bodies overlap", lambda d: together(block(d, 4), block(d, 3, [0.63, 0.21, 0]))),
    "corners": ("bodies overlap", lambda d: together(block(d, 1), block(d, 1, 0.9))),
    "nested": ("bodies overlap", lambda d: together(block(d, 2), block(d, 2, 0.3, 0.01))),
    "folded": ("folded", folded),
    "block": ("", lambda d: block(d, 5)),
    "scattered": ("", scattered),
    "thin layer": ("", lambda d: block(d, 4, 0, [1e4, 0.1, 1e4])),
    "slivers": ("", lambda d: block(d, 4, 0, [1, 300, 1])),
    "slivers meet": (
        "touch",
        lambda d: together(*(block(d, n, [n, 0, 0], [1, 300, 1]) for n in (2, 3))),
    ),
    "gap": ("", lambda d: together(block(d, 3), block(d, 4, [1.0001, 0, 0]))),
    "slit": ("", lambda d: slit(d, 1e-3)),
    "island in a hole": ("", lambda d: together(hollow(d), block(d, 2, 0.34, 0.32))),
}


def check(name, dim, scale=1.0, origin=0.0, angle=0.0, comm=MPI.COMM_SELF):
    cause, make = CASES[name]
    points, cells = make(dim)
    turn = Rotation.from_rotvec(angle * np.array([dim - 2, 0, 1])).as_matrix()[:dim, :dim]
    points = scale * points @ turn + origin
    element = basix.ufl.element("P", ["triangle", "tetrahedron"][dim - 2], 1, shape=(dim,))
    share = slice(0 if comm.rank else None)
    mesh = dolfinx.mesh.create_mesh(
        comm, cells[share].astype(int), ufl.Mesh(element), points[share]
    )
    found = conformity_warnings(mesh)
    assert [cause in warning for warning in found] == [True] * bool(cause), (name, found)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("name", CASES)
def test_in_any_unit_place_and_direction(name, dim):
    for scale, origin, angle in [(1, 0, 0), (1e-6, 0, 0.3), (10, 5412345.678, 1.1)]:
        check(name, dim, scale, origin, angle)


@pytest.mark.parametrize(("kind", "dim"), [("plane", 2), ("half-space", 3)])
def test_a_strongly_graded_mesh_far_from_the_origin_is_sound(kind, dim):
    well = Well((5412345.0, 512345.0, -3.0)[:dim], 1.0)
    readings = Readings(np.array([well.at]) - 2.0, [1.0])
    mesh = unbounded_mesh(kind, [Experiment(wells=[well], readings=readings)], reach=1e6)
    assert conformity_warnings(mesh) == []


def test_on_three_ranks():
    run_on_ranks(__file__, ranks=3)


if __name__ == "__main__":
    for case in ("hanging", "shifted", "nested", "folded", "block", "slit"):
        for dimension in (2, 3):
            check(case, dimension, comm=MPI.COMM_WORLD)
    for ghosts in (dolfinx.mesh.GhostMode.none, dolfinx.mesh.GhostMode.shared_facet):
        for count in (1, 8):
            square = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, count, 1, ghost_mode=ghosts)
            assert conformity_warnings(square) == []
