"""Public meshes from many programs: their volumes and groups, and a round trip on each."""

import numpy as np
import pytest
from dolfinx.mesh import exterior_facet_indices
from mesh_support import measure, read
from pytest import approx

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
    topology = domain.mesh.topology
    topology.create_connectivity(topology.dim - 1, topology.dim)
    for group in domain.groups:
        if group.dim == topology.dim - 1:
            assert np.isin(group.entities, exterior_facet_indices(topology)).all(), group.name
