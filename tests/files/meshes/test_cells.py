"""Cells of every kind become conforming simplices, and faulty meshes are explained."""

import json

import numpy as np
import pytest
from mesh_support import (
    centres,
    corners,
    grid,
    measure,
    measures,
    read,
    shuffled,
    surface,
    triangles,
    write,
)
from pytest import approx

from matrixid import InputError
from matrixid.cli.check import check
from matrixid.errors import Caution
from matrixid.files.meshes import read_simplices

#: Each as micrometres given in metres, and in UTM coordinates.
PLACES = [(1, 0), (1e-6, 0), (10, [512345.678, 5412345.678, 310.5])]


@pytest.fixture
def vtu(tmp_path):
    return lambda points, blocks, **arrays: write(tmp_path / "m.vtu", points, blocks, **arrays)


def mixed_solids():
    """A cube of hexahedra, one column of them as prisms and one corner as six pyramids."""
    points, hexes = grid(3, dim=3)
    prisms = hexes[:3][:, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6)
    faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    pyramids = np.column_stack([hexes[-1][faces], np.full(6, len(points))])
    points = np.vstack([points, points[hexes[-1]].mean(axis=0)])
    return points, [("hexahedron", hexes[3:-1]), ("wedge", prisms), ("pyramid", pyramids)]


@pytest.mark.parametrize("seed", range(5))
def test_mixed_solids_conform_in_any_numbering(vtu, seed):
    points, blocks = shuffled(*mixed_solids(), seed)
    kinds = [np.full(len(cells), k) for k, (_, cells) in enumerate(blocks)]
    domain = read(vtu(points, blocks, cell_data={"kind": kinds}))
    assert surface(domain.mesh) == approx(6)
    assert measures(domain) == approx({"kind 0": 23 / 27, "kind 1": 3 / 27, "kind 2": 1 / 27})
    assert "23 hexahedra and 6 prisms and 6 pyramids were split" in domain.notes[0]


def test_warped_hexahedra_get_a_centre_instead_of_folding(vtu):
    points, hexes = grid(5, dim=3)
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += np.random.default_rng(1).uniform(-0.06, 0.06, (inner.sum(), 3))
    points, blocks = shuffled(points, [("hexahedron", hexes)])
    path = vtu(points, blocks, point_data={"x": points[:, 0]})
    whole = read_simplices(path)
    assert len(whole.points) > len(points)
    assert whole.point_data["x"] == approx(whole.points[:, 0])
    assert (measure(read(path).mesh), surface(read(path).mesh)) == approx((1, 6))


def test_faces_of_hexahedra_stay_in_their_group(vtu):
    points, hexes = grid(2, dim=3)
    points, blocks = shuffled(points, [("hexahedron", hexes), ("quad", hexes[::2, :4])])
    domain = read(vtu(points, blocks, cell_data={"tag": [np.full(8, 1), np.full(4, 2)]}))
    assert measures(domain) == {"tag 1": 1, "tag 2": 1}
    assert not centres(domain, "tag 2")[:, 2].any()


def test_collapsed_cells_are_prisms_and_triangles(vtu):
    points, [cube] = grid(1, dim=3)
    prism = [("hexahedron", [cube[[0, 1, 2, 2, 4, 5, 6, 6]]])]
    assert measure(read(vtu(points, prism)).mesh) == approx(0.5)
    assert measure(read(vtu(points, [("quad", [cube[[0, 1, 2, 2]]])])).mesh) == approx(0.5)


@pytest.mark.parametrize("first", range(4))
def test_a_concave_quadrilateral_is_cut_inside(vtu, first):
    dart = np.array([[0, 0, 0], [1, 5, 0], [2, 0, 0], [1, 1, 0]], dtype=float)
    assert measure(read(vtu(dart, [("quad", [np.roll(range(4), first)])])).mesh) == approx(4)


@pytest.mark.parametrize(
    ("kind", "dim", "picked", "nodes", "volume"),
    [
        ("triangle6", 2, [0, 1, 3], 6, 1 / 2),
        ("quad8", 2, range(4), 8, 1),
        ("quad9", 2, range(4), 9, 1),
        ("tetra10", 3, [0, 1, 3, 4], 10, 1 / 6),
        ("hexahedron20", 3, range(8), 20, 1),
        ("hexahedron27", 3, range(8), 27, 1),
    ],
)
def test_second_order_cells_become_linear(vtu, kind, dim, picked, nodes, volume):
    points, [cell] = grid(1, dim)
    points = points[cell[list(picked)]]
    points = np.vstack([points, np.tile(points.mean(axis=0), (nodes - len(points), 1))])
    domain = read(vtu(points, [(kind, [range(nodes)])]))
    assert measure(domain.mesh) == approx(volume)
    assert len(domain.mesh.geometry.x) == len(picked)
    assert "second order" in domain.notes[-1]


@pytest.mark.parametrize(("scale", "origin"), [*PLACES, (1, [0, 0, -7.25])])
def test_an_untidy_flat_mesh_reads_like_a_clean_one(vtu, scale, origin):
    """Either orientation, stray lines, unused vertices, and any unit, origin and constant z."""
    points, cells = triangles(3)
    cells[::3] = cells[::3, ::-1]
    points = np.vstack([[[9, 9, 9], [np.nan] * 3], points]) * scale + origin
    domain = read(vtu(points, [("line", [[2, 3], [0, 4]]), ("triangle", cells + 2)]))
    assert domain.mesh.geometry.dim == 2
    assert (measure(domain.mesh) / scale**2, surface(domain.mesh) / scale) == approx((1, 4))
    assert domain.elevation == points[-1, 2]
    assert np.array_equal(read_simplices(domain.files[0]).points, points[2:, :2])
    assert (domain.groups, domain.zones) == ([], [])
    assert domain.notes == ["2 unused vertices, which belong to no cell, were left out."]


def test_cell_arrays_follow_their_cells(vtu):
    points, quads = grid(3)
    middle = points[quads].mean(axis=1)
    arrays = {"middle": [middle[:1], middle[1:]], "x": [middle[:1, 0], middle[1:, 0]]}
    domain = read(vtu(points, [("line", quads[:1, :2]), ("quad", quads[1:])], cell_data=arrays))
    expected = (np.floor(3 * corners(domain.mesh).mean(axis=1)) + 0.5) / 3
    assert domain.cell_function("x").x.array == approx(expected[:, 0])
    assert domain.cell_function("middle").x.array.reshape(-1, 3)[:, :2] == approx(expected)
    with pytest.raises(InputError, match="Did you mean 'middle'"):
        domain.cell_function("midle")


def test_zones_come_from_an_array_or_from_groups(vtu):
    points, quads = grid(2)
    arrays = {"rock": [[7, 7, 7, 2]], "layer": [[1, 1, 2, 2]], "k": [[0.5, 0.5, 1.5, np.nan]]}
    path = vtu(points, [("quad", quads)], cell_data=arrays)

    def zones(given):
        domain = read(path, zones=given)
        return measures(domain, domain.zones)

    assert zones("Rock") == {"2": 0.25, "7": 0.75}
    assert zones("k") == {"0.5": 0.5, "1.5": 0.25, "ungrouped": 0.25}
    assert zones(["rock 2", "layer 1"]) == {"rock 2": 0.25, "layer 1": 0.5, "ungrouped": 0.25}
    assert zones(None) == {}, "two arrays that divide the cells differently settle nothing"
    with pytest.raises(InputError, match=r"m\.vtu: zones is 'rok'.*Did you mean 'rock'"):
        zones("rok")
    with pytest.raises(InputError, match="overlap"):
        zones(["rock 7", "layer 1"])


def test_the_default_zones_and_what_is_said_of_them(vtu):
    points, quads = grid(2)
    halves, each = [[1, 1, 2, 2]], [[0, 1, 2, 3]]

    def found(**arrays):
        domain = read(vtu(points, [("quad", quads)], cell_data=arrays))
        return [zone.name for zone in domain.zones], domain.notes[-1]

    for name in ("processor_id", "proc", "MPI_rank"):
        assert found(ObjectId=halves, **{name: each})[0] == ["ObjectId 1", "ObjectId 2"]
    for name in ("Marker", "_Marker", "cellTags", "region"):
        assert found(**{name: np.array(halves, float)})[0] == [f"{name} 1", f"{name} 2"]
    zones, note = found(rock=halves, piece=each)
    assert (len(zones), type(note), "'rock'" in note) == (4, Caution, True)
    zones, note = found(facies=np.array(halves, float))
    assert (zones, "'facies'" in note) == ([], True)


def test_check_warns_of_overlapping_bodies_and_of_guesses(vtu, capsys):
    points, quads = grid(2)
    both = np.vstack([points, points + np.array([0.63, 0.21, 0])]), [("quad", [*quads, *quads + 9])]
    check(vtu(*both, cell_data={"a": [np.arange(8) // 4], "b": [np.arange(8) // 2]}), as_json=True)
    facts = json.loads(capsys.readouterr().out)
    assert ["bodies overlap" in facts["warnings"][0], "'a'" in facts["warnings"][1]] == [True] * 2
    assert len(facts["notes"]) == 1


def small_on_large():
    points, cells = triangles()
    small = points / 20 + [1, 0.05, 0]
    return np.vstack([points, small]), [("triangle", [*cells, *cells + 9])]


def degenerate():
    points, cells = triangles()
    return points, [("triangle", [*cells, [0, 1, 2]])]


def flat_tetrahedron():
    points, [cube] = grid(1, dim=3)
    return points, [("tetra", [cube[[0, 1, 3, 4]], cube[:4]])]


def unmerged():
    points, cells = triangles()
    return points[cells].reshape(-1, 3), [("triangle", np.arange(cells.size).reshape(-1, 3))]


def nearly_unmerged():
    points, quads = grid(2, dim=3)
    beside = points + np.array([1 + 1e-8, 0, 0])
    return np.vstack([points, beside]), [("hexahedron", np.vstack([quads, quads + len(points)]))]


def hanging():
    points, cells = triangles()
    return np.vstack([points, [2, 0.5, 0]]), [("triangle", [*cells, [6, 8, 9]])]


def bent(height):
    points, cells = triangles(3)
    points[:, 2] = height(points[:, 0])
    return points, [("triangle", cells)]


def moved(vertex):
    points, cells = triangles()
    points[4] = vertex
    return points, [("triangle", cells)]


@pytest.mark.parametrize(("scale", "origin"), PLACES)
@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        (degenerate(), "degenerate cells, with zero area"),
        (flat_tetrahedron(), "degenerate cells, with zero volume"),
        ((grid()[0], [("triangle", [[0, 1, 3], [1, 1, 4]])]), "degenerate"),
        (unmerged(), "unmerged duplicate vertices"),
        (nearly_unmerged(), "unmerged duplicate vertices"),
        (hanging(), "hanging node"),
        (small_on_large(), "touch without sharing"),
        (bent(lambda x: 0.01 * x**2), "curved surface"),
        (bent(lambda x: x), "tilted"),
        (moved([1.2, 0.4, 0]), "overlap"),
        (moved([np.nan, 0, 0]), "not a finite number"),
        ((grid()[0], [("line", [[0, 1]])]), "only points or lines"),
        ((grid()[0], [("triangle", [[0, 1, 99]])]), "vertex 99"),
        ((grid()[0], [("polygon", [[0, 3, 7, 5, 1]])]), "polygon with 5 corners"),
    ],
)
def test_a_faulty_mesh_is_explained(vtu, mesh, cause, scale, origin):
    points, blocks = mesh
    with pytest.raises(InputError, match=rf"m\.vtu: .*{cause}"):
        read(vtu(points * scale + origin, blocks))


def test_thin_layers_and_separate_pieces_are_no_fault(vtu):
    points, hexes = grid(3, dim=3)
    layer = points * [1e4, 1e4, 0.1]
    both = np.vstack([layer, layer + np.array([0, 0, 0.11])])
    domain = read(vtu(both, [("hexahedron", np.vstack([hexes, hexes + len(points)]))]))
    assert measure(domain.mesh) == approx(2e7, rel=1e-4)
