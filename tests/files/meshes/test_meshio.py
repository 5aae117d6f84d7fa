"""The formats that meshio reads for us, and what it gets wrong in others. See test_formats too."""

from contextlib import suppress

import h5py
import meshio
import numpy as np
import pytest
from mesh_support import grid, measure, measures, read, rows, text, triangles, write
from pytest import approx

from matrixid import InputError

CUBE = (
    grid(1, dim=3)[0],
    np.array([[0, a, b, 7] for a, b in ((1, 3), (3, 2), (2, 6), (6, 4), (4, 5), (5, 1))]),
)
SOLID = (
    ".xml .bdf .nas .node .ele .meshb .vol .vol.gz .su2 .f3grid .avs .dat .post .mdpa .h5m .ugrid"
)
FLAT = ".obj .off .ply .stl .xml"


def written(path, flat=False, **arrays):
    points, cells = triangles() if flat else CUBE
    with np.printoptions(legacy="1.25"):  # meshio writes some numbers by their repr
        return write(path, points, [("triangle" if flat else "tetra", cells.astype("i"))], **arrays)


@pytest.mark.parametrize(
    ("ending", "flat"), [(end, kind is FLAT) for kind in (SOLID, FLAT) for end in kind.split()]
)
def test_it_is_read_whole_and_a_truncated_copy_ends_in_silence(tmp_path, capfd, ending, flat):
    path = written(tmp_path / f"m{ending}", flat)
    capfd.readouterr()
    assert measure(read(path).mesh) == approx(1)
    content = path.read_bytes()
    for cut in np.linspace(1, len(content), 25, dtype=int):
        path.write_bytes(content[:cut])
        with suppress(InputError):
            size = measure(read(path).mesh)
            assert size == approx(1) or ending in (".post", ".obj", ".stl"), "these have no counts"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("ending", "array"),
    [(".bdf", "nastran:ref"), (".ele", "tetgen:ref"), (".xml", "region"), (".vol", "netgen:index")],
)
def test_labels_are_zones(tmp_path, ending, array):
    path = written(tmp_path / f"m{ending}", cell_data={array: [np.array([1, 1, 1, 2, 2, 2])]})
    domain = read(path)
    assert measures(domain, domain.zones) == {f"{array} 1": 0.5, f"{array} 2": 0.5}
    assert sorted(domain.files) == sorted(tmp_path.iterdir())


def test_flac3d_groups_span_blocks(tmp_path):
    nodes = "".join(f"G {line}\n" for line in rows(CUBE[0], start=1).splitlines())
    cells = "F T3 1 1 2 3\nZ T4 1 1 2 3 5\nZ T4 2 2 3 5 8\n"
    groups = "ZGROUP 'a' SLOT 1\n2\nFGROUP 'f' SLOT 1\n1\n"
    domain = read(text(tmp_path / "m.f3grid", nodes + cells + groups))
    assert measures(domain, domain.zones) == approx({"zone:a:1": 1 / 3, "ungrouped": 1 / 6})
    assert measures(domain)["face:f:1"] == 0.5


def test_dolfins_facet_function_is_named_as_left_out(tmp_path):
    facets = '<dolfin><mesh_function type="uint" dim="2" size="18"></mesh_function></dolfin>'
    text(tmp_path / "m_facet_region.xml", facets)
    assert "m_facet_region.xml" in read(written(tmp_path / "m.xml")).notes[0]


def test_nastran_without_a_header_and_in_local_coordinates(tmp_path):
    cards = "GRID,1,,0.,0.,0.\nGRID,2,{},1.,0.,0.\nGRID,3,,0.,1.,0.\nCTRIA3,1,7,1,2,3\nENDDATA\n"
    assert measures(read(text(tmp_path / "m.bdf", cards.format(0)))) == {"nastran:ref 7": 0.5}
    with pytest.raises(InputError, match="local coordinate"):
        read(text(tmp_path / "m.bdf", cards.format(5)))
    with pytest.raises(InputError, match="INCLUDE"):
        read(text(tmp_path / "m.bdf", "INCLUDE 'more.bdf'\n" + cards.format(0)))


def without_groups(file):
    del next(iter(file["FAS/mesh/ELEME"].values()))["GRO"]


def accented(file):
    next(iter(file["FAS/mesh/ELEME"].values()))["GRO/NOM"][0] = np.frombuffer(
        "côté".encode().ljust(80), "i1"
    )


def on_cells_alone(file):
    del next(iter(file["CHA/k"].values()))["MAI.SE2"]


@pytest.mark.parametrize(
    ("change", "groups"), [(without_groups, []), (accented, ["côté"]), (on_cells_alone, ["a"])]
)
def test_meshio_fails_on_ordinary_med_files(tmp_path, change, groups):
    points, cells = triangles()
    arrays = {"cell_tags": [[0], [-1] * 8], "k": [[1.0], [2.0] * 8]}
    mesh = meshio.Mesh(points, [("line", [[0, 1]]), ("triangle", cells)], cell_data=arrays)
    mesh.cell_tags = {-1: ["a"]}
    mesh.write(path := tmp_path / "m.med")
    with h5py.File(path, "r+") as file:
        change(file)
    domain = read(path)
    assert (measures(domain), set(domain.cell_data["k"])) == (dict.fromkeys(groups, 1), {2})
    with pytest.raises((KeyError, ValueError, TypeError)):
        meshio.med.read(path)


def test_meshio_drops_the_groups_of_an_exodus_file(shared):
    path = shared / "data/meshes/squaremotor-30.exo"
    assert (len(read(path).groups), meshio.read(path).cell_sets) == (4, {})


def test_meshio_rounds_medit_coordinates(tmp_path):
    points = rows([[5412345.89, 0, 0], [5412346.89, 0, 0], [5412345.89, 1, 0]])
    content = (
        f"MeshVersionFormatted 1\nDimension 2\nVertices\n3\n{points}Triangles\n1\n1 2 3 0\nEnd"
    )
    path = text(tmp_path / "m.mesh", content)
    assert read(path).mesh.geometry.x[:, 0].min() == 5412345.89
    assert float(meshio.read(path).points[0, 0]) == 5412346
