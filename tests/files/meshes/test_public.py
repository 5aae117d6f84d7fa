"""Public meshes from many programs: their volumes and groups, and a round trip on each."""

import numpy as np
import pytest
import ufl
from mesh_support import measure, outer_facets, read
from pytest import approx
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from matrixid import Boundary, Coefficient, Experiment, Group, Problem
from matrixid.errors import Caution
from matrixid.fem.conformity import conformity_warnings
from matrixid.forward.synthetic import simulate
from matrixid.inverse.identify import identify

SIDES = ["bottom", "rightside", "top", "leftside"]
CORNERS = ["bottomleft", "bottomright", "topleft", "topright"]
#: Areas or volumes as VTK measures them, and groups.
MESHES = {
    "square_bin_physnames.msh": (1, [*SIDES, *CORNERS, "interior"]),
    "square_quad.msh": (0.1, [*SIDES, "Interior", "1"]),
    "box.msh": (1, ["front", "back", "top", "all"]),
    "annulus.msh": (0.735267104, ["exter", "inter", "all"]),
    "gmsh-3d-binary-64.msh": (1, ["boundary", "domain"]),
    "mixedtriquad.msh": (0.386444077, ["boundary", "domain"]),
    "quadratic_tri.msh": (0.775665717, []),
    "Tetrahedron.vtu": (8, []),
    "helmholtz_apartment.vtk": (32.5661486, ["mat_id 1", "mat_id 2", "mat_id 3"]),
    "bridge3d.vtk": (7.2, ["mat_id 1"]),  # mat_id 2 marks beams outside the solid
    "mesh_file_32_300.xdmf": (0.0415445254, []),
    "abaqus_tet.inp": (0.666666702, ["MAT1", "MAT2", "EB1", "NS1", "NS2"]),
    "peruna.med": (12985.5079, ["GA1", "GA2"]),
    "squaremotor-30.exo": (63, ["InnerBlock", "OuterBlock", "InnerBoundary", "OuterBoundary"]),
}


@pytest.mark.parametrize("name", MESHES)
def test_volume_and_groups(shared, name):
    volume, groups = MESHES[name]
    domain = read(shared / "data/meshes" / name)
    assert measure(domain.mesh) == approx(volume, rel=1e-8)
    assert sorted(group.name for group in domain.groups) == sorted(groups)
    assert conformity_warnings(domain.mesh) == []
    assert not any(isinstance(note, Caution) for note in domain.notes)
    for group in domain.groups:
        if group.dim == domain.mesh.topology.dim - 1:
            assert np.isin(group.entities, outer_facets(domain.mesh)).all(), group.name


def heated_by_flux(mesh, tensor):
    """Experiments whose exact states are x, y and z, which every conforming mesh holds exactly.

    peruna.med is in two pieces, so there one vertex of each is held as well.
    """
    vertices = mesh.topology.connectivity(mesh.topology.dim, 0).array
    cells = np.arange(len(vertices)) // (mesh.topology.dim + 1)
    incidence = csr_array((np.ones(len(vertices)), (vertices, cells)))
    pieces = connected_components(incidence @ incidence.T)[1]
    held = Group("held", 0, np.unique(pieces, return_index=True)[1].astype(np.int32))
    experiments = []
    for axis, row in enumerate(tensor):
        flux = Boundary(flux=ufl.dot(ufl.as_vector(row.tolist()), ufl.FacetNormal(mesh)))
        level = Boundary(held, value=lambda x, axis=axis: x[axis])
        experiments.append(Experiment(boundary=[flux, level] if pieces.any() else [flux]))
    return Problem(mesh, experiments, coefficient=Coefficient(per="domain"))


@pytest.mark.parametrize("name", MESHES)
def test_a_round_trip_recovers_a_uniform_tensor(shared, name):
    mesh = read(shared / "data/meshes" / name).mesh
    dim = mesh.topology.dim
    tensor = np.array([[2, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1.5]])[:dim, :dim]
    problem = simulate(heated_by_flux(mesh, tensor), tensor)
    for axis, experiment in enumerate(problem.experiments):
        x = experiment.readings.points[:, axis]
        assert np.ptp(experiment.readings.values - x) < 1e-6 * np.ptp(x)
    solution = identify(problem, uncertainty=False)
    assert abs(solution.Q.x.array.reshape(-1, dim, dim) - tensor).max() < 1e-4
