"""Each format keeps its groups and arrays, and a damaged file is refused in one quiet message."""

from mpi4py import MPI

import dolfinx
import meshio
import netCDF4
import numpy as np
import pytest
from mesh_support import (
    cautions,
    centres,
    corners,
    grid,
    measure,
    measures,
    read,
    rows,
    text,
    triangles,
    write,
)
from pytest import approx

from matrixid import InputError
from matrixid.files.meshes import read_simplices

# Two surfaces: the first in two groups, the second in none. One of the two lines is in a group.
GMSH_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "hot side"
2 1 "steel"
2 2 "Träger"
$EndPhysicalNames
$Entities
0 2 2 0
1 0 0 0 0 1 0 1 -1 0
2 0 0 0 1 0 0 0 0
1 0 0 0 1 1 0 2 1 2 0
2 0 0 0 1 1 0 0 0
$EndEntities
$Nodes
1 4 10 4000000000
2 1 0 4
10
30
20
4000000000
0 0 0
1 0 0
1 1 0
0 1 0
$EndNodes
$Elements
4 4 1 4
1 1 1 1
1 10 4000000000
1 2 1 1
2 10 30
2 1 2 1
3 10 30 20
2 2 2 1
4 10 20 4000000000
$EndElements
"""
GMSH_2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
1
1 5 "rim"
$EndPhysicalNames
$Nodes
4
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
$EndNodes
$Elements
{}
$EndElements
"""
ABAQUS = """*Heading
** a comment
*Part, name=Tile
*Node
1, 0., 0.
2, 1.D0, 0.
3, 1., 1.
4, 0., 1.
*Element, type=DC2D3, elset=Lower
1, 1, 2, 3
*ELEMENT, TYPE=dc2d3
2, 1, 3,
 4
*Elset, elset=Upper, generate
2, 2, 1
*Elset, elset=Every
Lower, UPPER
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Tile
*End Instance
*Instance, name=B, part=Tile
3., 0., 0.
3., 0., 0., 3., 0., 1., 90.
*End Instance
*Nset, nset="far end", instance=B
1, 2,
*Elset, elset=_S1, internal, instance=A
1,
*Surface, type=ELEMENT, name=Base
_S1, S1
*End Assembly
*Node Output
NT
"""


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_partly_tagged_gmsh_with_a_cell_in_two_groups(tmp_path, ending):
    domain = read(text(tmp_path / "m.msh", GMSH_4.replace("\n", ending)))
    assert measure(domain.mesh) == approx(1)
    assert measures(domain) == {"hot side": 1, "steel": 0.5, "Träger": 0.5}
    assert [group.number for group in domain.groups] == [1, 1, 2]
    assert centres(domain, "hot side").tolist() == [[0, 0.5]]
    assert measures(domain, domain.zones) == {"steel": 0.5, "ungrouped": 0.5}
    by_surface = read(tmp_path / "m.msh", zones="gmsh:geometrical")
    assert measures(by_surface, by_surface.zones) == {"1": 0.5, "2": 0.5}
    with pytest.raises(ValueError):  # which is why gmsh has its own reader
        meshio.gmsh.read(text(tmp_path / "m.msh", GMSH_4.replace("4000000000", "40")))


def test_gmsh_2_lists_a_cell_once_for_each_group(tmp_path):
    listed = "4\n1 1 2 5 1 1 2\n2 2 2 7 1 1 2 3\n3 2 2 8 1 1 2 3\n4 2 2 8 1 1 3 4"
    domain = read(text(tmp_path / "m.msh", GMSH_2.format(listed)))
    assert measure(domain.mesh) == approx(1)
    assert measures(domain) == {"rim": 1, "7": 0.5, "8": 1}


def test_gmsh_with_only_boundary_groups(tmp_path):
    domain = read(text(tmp_path / "m.msh", GMSH_2.format("2\n1 1 2 5 1 1 2\n2 3 2 0 1 1 2 3 4")))
    assert (measure(domain.mesh), measures(domain), domain.zones) == (approx(1), {"rim": 1}, [])
    with pytest.raises(InputError, match="put the body itself in a physical group"):
        read(text(tmp_path / "m.msh", GMSH_2.format("1\n1 1 2 5 1 1 2")))


def test_gmsh_2_saved_with_all_elements_says_where_its_groups_went(tmp_path):
    domain = read(text(tmp_path / "m.msh", GMSH_2.format("2\n1 1 2 0 1 1 2\n2 2 2 0 1 1 2 3")))
    assert domain.groups == []
    assert "'rim' have no elements" in domain.notes[0]


def gmsh_square(first=1, shift=0, heading="Nodes", extra=lambda x, y: []):
    points, cells = triangles()
    nodes = rows([[x + shift, y, z, *extra(x, y)] for x, y, z in points], start=first)
    elements = rows([[2, 2, first, 1, *cell] for cell in cells + first], start=first)
    return f"${heading}\n9\n{nodes}$End{heading}\n$Elements\n8\n{elements}$EndElements\n"


HEADER = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"


def test_gmsh_sections_may_repeat(tmp_path):
    names = "".join(f'$PhysicalNames\n1\n2 {k} "p{k}"\n$EndPhysicalNames\n' for k in (1, 10))
    domain = read(text(tmp_path / "m.msh", HEADER + names + gmsh_square() + gmsh_square(10, 2)))
    assert measures(domain) == {"p1": 1, "p10": 1}
    with pytest.raises(InputError, match="node 1 more than once"):
        read(text(tmp_path / "m.msh", HEADER + gmsh_square() + HEADER + gmsh_square(1, 2)))


def test_gmsh_parametric_nodes_and_other_sections(tmp_path):
    def entity(*x):
        free = [each for each in x if 0 < each < 1]
        return [len(free), 1, *free]

    more = "$Periodic\n1\n1 1 2\n0\n$EndPeriodic\n$Mine\nwords\n$EndMine\n"
    content = HEADER + gmsh_square(heading="ParametricNodes", extra=entity) + more
    domain = read(text(tmp_path / "m.msh", content))
    assert measures(domain) == {"1": 1}
    assert "'$Periodic', '$Mine'" in domain.notes[-1]


@pytest.mark.parametrize("binary", [False, True])
def test_gmsh_4_0(tmp_path, binary):
    points, cells = triangles()
    meshio.gmsh.write(tmp_path / "m.msh", meshio.Mesh(points, [("triangle", cells)]), "4.0", binary)
    assert measure(read(tmp_path / "m.msh").mesh) == approx(1)


def test_gmsh_4_0_has_its_groups(tmp_path):
    content = (
        "$MeshFormat\n4 0 8\n$EndMeshFormat\n"
        "$Entities\n1 0 1 0\n1 0 0 0 0 0 0 0\n5 0 0 0 1 1 0 1 7 0\n$EndEntities\n"
        "$Nodes\n1 3\n5 2 0 3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
        "$Elements\n1 1\n5 2 2 1\n1 1 2 3\n$EndElements\n"
    )
    assert measures(read(text(tmp_path / "m.msh", content))) == {"7": 0.5}


@pytest.mark.parametrize("gap", [" ", "\n", "\r\n # a count\r\n"])
@pytest.mark.parametrize("end", ["End", ""])
def test_medit_keeps_every_digit_and_passes_over_other_sections(tmp_path, gap, end):
    points, cells = triangles()
    points = 10.4 * points + [512345.67, 5412345.89, 0]
    content = (
        f'MeshVersionFormatted 1\nDimension{gap}2\nIdentifier\n"Triangles 3"\n'
        f"Vertices{gap}9\n{rows(points)}EdgesP2{gap}1\n1 2 1 4\nRequiredEdges{gap}1\n1\n"
        f"Triangles{gap}8\n{rows(np.column_stack([cells + 1, [2] * 8]))}Tetrahedra 0\n"
        f"TrianglesP2Ordering 1\n2 0 0\n{end}"
    )
    domain = read(text(tmp_path / "m.mesh", content))
    assert measures(domain) == approx({"ref 4": 5.2, "ref 2": 10.4**2}, rel=1e-8)
    assert "'RequiredEdges'" in domain.notes[0]
    assert ("End" in cautions(domain)) == (not end)


def test_vtk_chains_are_whole_and_text_arrays_are_named(tmp_path):
    content = (
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n"
        "0 0 0 1 0 0 0 1 0 1 1 0\nCELLS 2 9\n4 0 1 2 3\n3 0 1 3\nCELL_TYPES 2\n6 4\n"
        "CELL_DATA 2\nFIELD f 2\ntag 1 2 int\n1 2\nrock 1 2 string\nsand\nclay\n"
    )
    domain = read(text(tmp_path / "m.vtk", content))
    assert measures(domain) == {"tag 1": 1, "tag 2": 2}
    assert "'rock'" in domain.notes[0]


def test_xdmf_names_the_arrays_that_it_leaves_out(tmp_path):
    points, cells = triangles()
    path = write(tmp_path / "m.xdmf", points, [("triangle", cells)])
    text(path, path.read_text().replace("</Grid>", '<Attribute Name="q" Center="Edge"/></Grid>'))
    assert read(path).notes == ["These arrays were left out: 'q'."]


def test_abaqus_assembly_with_sets_and_surfaces(tmp_path):
    text(tmp_path / "model.inp", ABAQUS)
    domain = read(text(tmp_path / "m.inp", "*INCLUDE, INPUT=model.inp\n"))
    assert measures(domain) == {"Lower": 1, "Upper": 1, "Every": 2, "far end": 2, "Base": 1}
    assert np.sort(centres(domain, "far end"), axis=0) == approx(np.array([[3, 0], [3, 1]]))
    assert centres(domain, "Base").tolist() == [[0.5, 0]]
    assert [zone.name for zone in domain.zones] == ["Lower", "Upper"]
    assert [file.name for file in domain.files] == ["m.inp", "model.inp"]
    with pytest.raises((ValueError, meshio.ReadError)):
        meshio.abaqus.read(tmp_path / "m.inp")


def exodus(path):
    points, hexes = grid(2, dim=3)
    arrays = {
        "coord": points.T,
        "connect1": hexes[:6] + 1,
        "connect2": hexes[6:] + 1,
        "eb_prop1": [10, 20],
        "eb_names": np.array([b"rock", b""], "S8").view("S1").reshape(2, 8),
        "ss_prop1": [4],
        "elem_ss1": [2, 4, 6, 8],
        "side_ss1": [6] * 4,
        "node_ns1": [1, 2],
    }
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        for name, given in arrays.items():
            values = np.asarray(given)
            axes = [file.createDimension(f"{name}{k}", n) for k, n in enumerate(values.shape)]
            variable = file.createVariable(name, values.dtype.str[1:].replace("i8", "i4"), axes)
            variable[:], variable.elem_type = values, "HEX8"
    return path


def test_exodus_blocks_side_sets_and_node_sets(tmp_path):
    domain = read(exodus(tmp_path / "m.exo"))
    assert measures(domain) == {"rock": 0.75, "block 20": 0.25, "side set 4": 1, "node set 1": 2}
    assert (centres(domain, "side set 4")[:, 2] == 1).all()


def test_med_families(tmp_path):
    points, quads = grid()
    mesh = meshio.Mesh(points, [("quad", quads)], cell_data={"cell_tags": [[-1, -1, -2, 0]]})
    mesh.point_data["point_tags"] = (points[:, 0] == 0).astype(int)
    mesh.cell_tags, mesh.point_tags = {-1: ["a", "b"], -2: ["b"]}, {1: ["left"]}
    mesh.write(tmp_path / "m.med")
    assert measures(read(tmp_path / "m.med")) == {"a": 0.5, "b": 0.75, "left": 3}


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_of_dolfinx_with_tags_and_functions(tmp_path, cell, encoding):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4, dolfinx.mesh.CellType[cell])
    mesh.topology.create_connectivity(1, 2)
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)), name="u")
    kind = dolfinx.io.XDMFFile.Encoding[encoding]
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "m.xdmf", "w", kind) as file:
        file.write_mesh(mesh)
        for dim, name, edge in ((1, "facets", 0.01), (2, "cells", 0.26)):
            found = dolfinx.mesh.locate_entities(mesh, dim, lambda x, edge=edge: x[0] < edge)
            tags = dolfinx.mesh.meshtags(mesh, dim, found, 3)
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
        for time in (1.0, 2.0):
            u.x.array[:] = time * u.function_space.tabulate_dof_coordinates()[:, 0]
            file.write_function(u, time)
    domain = read(tmp_path / "m.xdmf", zones="cells")
    assert measures(domain) == {"facets 3": 1, "cells 3": 0.25}
    assert measures(domain, domain.zones) == {"3": 0.25, "ungrouped": 0.75}
    assert centres(domain, "cells 3")[:, 0].max() < 0.25
    whole = read_simplices(tmp_path / "m.xdmf")
    assert whole.point_data["u"] == approx(2 * whole.points[:, 0])
    with pytest.raises(meshio.ReadError):
        meshio.xdmf.read(tmp_path / "m.xdmf")


def test_a_vtk_image_is_a_mesh(tmp_path):
    content = "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS 3 3 2\n"
    domain = read(text(tmp_path / "m.vtk", content + "ORIGIN 0 0 0\nSPACING 1 2 3\n"))
    assert measure(domain.mesh) == approx(24)


WRITERS = {
    "text.vtu": {"binary": False},
    "binary.vtu": {},
    "text.vtk": {"binary": False},
    "binary.vtk": {"file_format": "vtk42"},
    "text22.msh": {"file_format": "gmsh22", "binary": False},
    "binary22.msh": {"file_format": "gmsh22"},
    "text41.msh": {"file_format": "gmsh", "binary": False},
    "binary41.msh": {"file_format": "gmsh"},
    "hdf.xdmf": {},
    "xml.xdmf": {"data_format": "XML"},
    "binary.xdmf": {"data_format": "Binary"},
    "m.med": {},
    "m.exo": {},
    "m.mesh": {},
    "m.inp": {},
}


@pytest.mark.parametrize(
    "name", [n for n in WRITERS if "41" not in n and n[:2] != "m."] + ["m.med"]
)
def test_arrays_stay_with_their_points_and_cells(tmp_path, name):
    points, quads = grid()
    blocks = [("triangle", quads[0][[[0, 1, 2], [0, 2, 3]]]), ("quad", quads[1:])]
    columns = [np.floor(2 * points[cells].mean(axis=1)[:, 0]) for _, cells in blocks]
    arrays = {"point_data": {"y": points[:, 1].copy()}, "cell_data": {"column": columns}}
    with np.printoptions(legacy="1.25"):  # meshio writes some numbers by their repr
        path = write(tmp_path / name, points, blocks, WRITERS[name], **arrays)
    whole, domain = read_simplices(path), read(path)
    assert whole.point_data["y"] == approx(whole.points[:, 1])
    assert domain.cell_data["column"] == approx(np.floor(2 * corners(domain.mesh).mean(1)[:, 0]))


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_in_silence(tmp_path, capfd, name):
    points, cells = triangles(3)
    path = write(tmp_path / name, points, [("triangle", cells)], WRITERS[name])
    assert measure(read(path).mesh) == approx(1)
    content = path.read_bytes()
    capfd.readouterr()
    # An Abaqus file has no end mark: a cut between two elements leaves a valid file.
    cuts = np.linspace(0, content.find(b"*ELEMENT") if name == "m.inp" else len(content) - 30, 12)
    for cut in cuts.astype(int):
        path.write_bytes(content[:cut])
        with pytest.raises(InputError, match=name):
            read(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["text.vtk", "binary.vtk", "text22.msh", "binary41.msh", "m.mesh"])
def test_seeded_damage_gives_a_mesh_or_an_input_error(tmp_path, name):
    points, cells = triangles(3)
    path = write(tmp_path / name, points, [("triangle", cells)], WRITERS[name])
    content, refused = path.read_bytes(), 0
    for start, length in np.random.default_rng(0).integers(1, [len(content), 30], (40, 2)):
        path.write_bytes(content[:start] + content[start + length :])
        try:
            read_simplices(path)
        except InputError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize("name", ["text.vtk", "binary.vtk"])
def test_a_file_cut_within_its_last_array_is_refused(tmp_path, name):
    points, cells = triangles(3)
    arrays = {"cell_data": {"k": [np.arange(18.0)]}}
    path = write(tmp_path / name, points, [("triangle", cells)], WRITERS[name], **arrays)
    content = path.read_bytes()
    for cut in range(6, 20):
        path.write_bytes(content[:-cut])
        with pytest.raises(InputError, match="truncated"):
            read(path)


@pytest.mark.parametrize("offset", [-3, 2, 2**31, 2**62])
def test_a_wrong_offset_is_refused(tmp_path, offset):
    points, cells = triangles(3)
    path = write(tmp_path / "m.vtk", points, [("triangle", cells)], {})
    right, wrong = (np.array([3, each, 9], ">i8").tobytes() for each in (6, offset))
    path.write_bytes(path.read_bytes().replace(right, wrong))
    with pytest.raises(InputError, match="offsets"):
        read(path)


HUGE_VTU = """<VTKFile type="UnstructuredGrid"><UnstructuredGrid>
<Piece NumberOfPoints="900000000000" NumberOfCells="1"></Piece></UnstructuredGrid></VTKFile>"""
LOST_HDF = """<Xdmf><Domain><Grid><Geometry><DataItem Format="HDF">gone.h5:/x</DataItem></Geometry>
</Grid></Domain></Xdmf>"""


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        *[(f"m{end}", "x,y,u\n0,0,1\n", "another format") for end in (".vtu", ".msh", ".inp")],
        *[(f"m{end}", "x,y,u\n0,0,1\n", "another format") for end in (".xdmf", ".med", ".exo")],
        ("m.step", "solid", "not that of a known mesh format"),
        ("m.vtu", "", "empty"),
        ("m.vtu", HUGE_VTU, "memory"),
        ("m.xdmf", LOST_HDF, "gone.h5 is missing"),
        ("m.msh", GMSH_4.replace("2 1 0 4\n", "2 1 0 400000000000\n"), "shorter than it announces"),
        ("m.msh", GMSH_2.format("1\n1 2 2 0 1 1 2 9"), "node 9"),
        ("m.inp", "*Include, input=m.inp\n", "loop"),
        ("m.inp", "*Node\n1, 0, 0\n*Ngen\n1, 9\n", "NGEN"),
        ("m.inp", "*Node\n1, 0, 0\n*Element, type=U1\n", "'U1'"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read(text(tmp_path / name, content))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("m.msh", '(0 "Grid:")\n(2 2)\n(10 (0 1 4 0))\n', "Fluent"),
        ("m.msh", "$NOD\n1\n1 0 0 0\n$ENDNOD\n", "gmsh 1"),
        ("m.msh", GMSH_4.replace("4.1 0", "3 0"), "format 3"),
        ("m.mesh", "MFEM mesh v1.0\ndimension\n2\n", "MFEM"),
        ("m.inp", "3 1 0 0 0\n1 0 0 0\n2 1 0 0\n3 0 1 0\n1 1 tri 1 2 3\n", "AVS"),
        ("m.inp", "*Parameter\nw = 1\n*Node\n1, <w>, 0\n", "PARAMETER"),
        ("m.inp", "*Material, name=steel\n", "NODE"),
        ("m.xdmf", LOST_HDF.replace('Format="HDF"', 'ItemType="HyperSlab"'), "not supported"),
        ("m.xml", "<notes/>", "another format"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, name, content, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}") as refusal:
        read(text(tmp_path / name, content))
    assert "damaged" not in str(refusal.value)


def test_a_missing_file_is_explained(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "m.msh")
