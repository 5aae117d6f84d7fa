"""Readings, sources, fixed values and tensors that come as mesh arrays, pixels or tables."""

import io
from itertools import count

import numpy as np
import pytest
from inputs import DATA, SQUARE, at, lattice, loaded, refusal, rows, write_mesh

from matrixid.errors import InputError
from matrixid.files.load import load_tensor
from tests.files.test_tables import workbook

TWO = '[[experiment]]\nname = "a"\n[[experiment]]\nname = "b"\n'
FIELD = '[data]\nfile = "field.vtu"\n'
FRAME = DATA + "extent = [[0, 0], [1, 0.5]]\n"
PIXELS = [[0.25, 0.375, 1.5], [0.75, 0.375, 2], [0.25, 0.125, 3], [0.75, 0.125, 4.5]]


def nodal(function):
    """A Function's nodes as x and y, and its values there."""
    x, y, _ = function.function_space.tabulate_dof_coordinates().T
    return x, y, function.x.array


def centres(problem, group):
    geometry = problem.mesh.geometry
    return geometry.x[geometry.dofmaps[0][group.entities]].mean(axis=1)


@pytest.mark.parametrize(("suffix", "n"), [("vtu", 4), ("xdmf", 7), ("vtk", 2)])
def test_one_point_array_per_experiment(tmp_path, suffix, n):
    points, quads = lattice(n)
    x, y, _ = points.T
    write_mesh(tmp_path / f"field.{suffix}", points, quads, {"b": x * y, "a": x + 2 * y, "c": x})
    problem = loaded(tmp_path, SQUARE + FIELD.replace("vtu", suffix) + TWO)
    a, b = (np.array(each).T for each in rows(problem).values())
    assert a.shape == (3, len(points))
    np.testing.assert_allclose([a[2], b[2]], [a[0] + 2 * a[1], b[0] * b[1]])
    assert ("field.h5" in problem.inputs) == (suffix == "xdmf")


def test_a_coarse_field_gives_boundary_values_as_a_function(tmp_path):
    points, quads = lattice(2)
    write_mesh(tmp_path / "field.vtu", points, quads, {"Temperature": points @ [1, 2, 0]})
    problem = loaded(tmp_path, SQUARE + FIELD + '[[boundary]]\nvalue = "data"')
    x, y, values = nodal(problem.experiments[0].readings)
    np.testing.assert_allclose(values, x + 2 * y, atol=1e-14)


def test_readings_per_cell(tmp_path):
    points, quads = lattice(2)
    write_mesh(tmp_path / "field.vtu", points, quads, None, {"head": np.arange(4.0)})
    x, y, values = nodal(loaded(tmp_path, SQUARE + FIELD).experiments[0].readings)
    np.testing.assert_array_equal(values, (x > 0.5) + 2 * (y > 0.5))
    write_mesh(tmp_path / "field.vtu", points, quads, None, {"material": np.arange(4.0)})
    assert "has no array 'u'" in refusal(tmp_path, SQUARE + FIELD)


def test_a_wider_field_is_cropped_and_a_far_one_refused(tmp_path):
    points, quads = lattice(8, -0.5, 1.5)
    write_mesh(tmp_path / "field.vtu", points, quads, {"u": points[:, 0]})
    problem = loaded(tmp_path, SQUARE + FIELD)
    assert len(problem.experiments[0].readings.values) == 25
    assert any("56 of 81 points lie outside" in note for note in problem.notes)
    write_mesh(tmp_path / "field.vtu", 1000 * points, quads, {"u": points[:, 0]})
    assert "hardly meets the mesh" in refusal(tmp_path, SQUARE + FIELD)


@pytest.mark.parametrize(
    ("kind", "extent", "origin"), [("Cell", 2, "0 0 0"), ("Point", 1, "0.25 0.125 0")]
)
def test_image_file(tmp_path, kind, extent, origin):
    size = f'"0 {extent} 0 {extent} 0 0"'
    image = f"""<VTKFile type="ImageData" version="0.1" byte_order="LittleEndian">
    <ImageData WholeExtent={size} Origin="{origin}" Spacing="0.5 0.25 1"><Piece Extent={size}>
    <{kind}Data><DataArray type="Float64" Name="frame" format="ascii">3 4.5 1.5 2</DataArray>
    </{kind}Data></Piece></ImageData></VTKFile>"""
    problem = loaded(tmp_path, SQUARE + FIELD.replace("vtu", "vti"), field_vti=image)
    assert sorted(rows(problem)["e1"]) == sorted(PIXELS)


@pytest.mark.parametrize(
    "frame",
    [
        "1.5,2\n3,4.5\n",
        "1.5, 2\n3, 4.5\n",
        "1.5,2,\n3,4.5,\n",
        "  1.5  2\n  3  4.5\n",
        "Camera 7\nEmissivity;0,95\n\n1,5;2\n3;4,5\n",
        "1,5\t2\r\n3\t4,5\r\n",
        workbook(frame=[["Camera 7"], [None, 1.5, 2], [None, 3, 4.5]]),
    ],
    ids=count(),
)
def test_pixel_grid(tmp_path, frame):
    assert rows(loaded(tmp_path, SQUARE + FRAME, readings_csv=frame)) == {"e1": PIXELS}


def test_pixel_grids_from_numpy_and_pandas(tmp_path):
    def saved(array):
        np.save(stream := io.BytesIO(), array, allow_pickle=True)
        return {"readings_npy": stream.getvalue()}

    problem = SQUARE + FRAME.replace("csv", "npy")
    assert rows(loaded(tmp_path, problem, **saved([[1.5, 2], [3, 4.5]]))) == {"e1": PIXELS}
    assert "no matrix of numbers" in refusal(tmp_path, problem, **saved([[{}, {}], [{}, {}]]))
    framed = ",0,1,2\n0,5,7,7\n1,7,7,7\n2,7,7,9\n"
    values = loaded(tmp_path, SQUARE + FRAME, readings_csv=framed).experiments[0].readings.values
    assert values.tolist() == [5, *[7] * 7, 9]
    masked = "nan,1,nan\nnan,2,nan\n"
    assert len(rows(loaded(tmp_path, SQUARE + FRAME, readings_csv=masked))["e1"]) == 6
    for shifted in (",1,\n,2,\n", "1,2\n,\n3,4\n", "Frame,1,2\n,3,4\n,5,6\n", "1,?,2\n3,4,5\n"):
        assert "line" in refusal(tmp_path, SQUARE + FRAME, readings_csv=shifted)
    counted = "0,1,2,3\n" + "7,7,7,7\n" * 3
    assert "only counts" in refusal(tmp_path, SQUARE + FRAME, readings_csv=counted)
    assert "line 2" in refusal(tmp_path, SQUARE + FRAME, readings_csv="1,2,3\n4,5\n6,7,8\n")
    assert "give its extent" in refusal(tmp_path, readings_csv="1,2\n3,4\n")


BY_CELL = """
[[boundary]]
where = {}
value = {}
[[experiment]]
source = {}
"""
CELLS = (
    "x,y,rain [m/s],fixed,head\n0.25,0.25,1,0,\n0.75,0.25,2,0,\n0.25,0.75,3,0,\n0.75,0.75,4,1,9\n"
)


def test_sources_and_fixed_values_from_cell_arrays(tmp_path):
    points, quads = lattice(2)
    arrays = {"rain": np.arange(1.0, 5), "fixed": np.arange(4) // 3, "head [m]": np.full(4, 9.0)}
    write_mesh(tmp_path / "m.vtu", points + np.array([0, 0, 7]), quads, None, arrays)
    keys = BY_CELL.format('"fixed == 1"', '"head [m]"', '"z*rain"')
    problem = loaded(tmp_path, '[mesh]\nfile = "m.vtu"\n' + DATA + keys)
    x, y, source = nodal(problem.experiments[0].source)
    np.testing.assert_array_equal(source, 7 * (1 + (x > 0.5) + 2 * (y > 0.5)))
    (fixed,) = problem.boundary
    assert (centres(problem, fixed.where)[:, :2] > 0.5).tolist() == [[True, True]] * 2
    assert set(fixed.value.x.array) == {9}
    assert problem.elevation == 7


def test_sources_and_fixed_values_from_a_table(tmp_path):
    tables = (f'{{ file = "c.csv", column = "{c}" }}' for c in ("fixed == 1", "head", "2*rain"))
    problem = loaded(tmp_path, SQUARE + DATA + BY_CELL.format(*tables), c_csv=CELLS)
    source, (fixed,) = problem.experiments[0].source, problem.boundary
    assert source(at([0.1, 0.4], [0.9, 0.6], [0.5, 0.5])).tolist() == [2, 8, 5]
    assert (centres(problem, fixed.where)[:, :2] > 0.5).tolist() == [[True, True]] * 8
    assert set(fixed.value.x.array) == {9}
    assert "c.csv" in problem.inputs


@pytest.mark.parametrize(("row", "dim", "count"), [("0.5,0.25", 0, 1), ("0.375,0.375", 2, 2)])
def test_a_list_fixes_the_vertices_or_cells_of_its_rows(tmp_path, row, dim, count):
    keys = BY_CELL.format('{ file = "c.csv" }', '{ file = "c.csv" }', 0)
    where = loaded(tmp_path, SQUARE + DATA + keys, c_csv=f"x,y,head\n{row},3").boundary[0].where
    assert (where.dim, len(where.entities)) == (dim, count)


@pytest.mark.parametrize(
    ("key", "column", "table", "cause"),
    [
        (2, "rian", CELLS, "Did you mean 'rain'"),
        (2, "head", CELLS, "c.csv, line 2: 'head' has no finite value"),
        (2, "rain", CELLS.replace("0.", "900."), "do not fit the mesh"),
        (2, "q", "x,y,q\n" + "".join(f"{k / 50},0,1\n" for k in range(50)), "far from any row"),
        (0, "fixed == 2", CELLS, "No row"),
        (0, "fixed", CELLS + "1.5,0.5,0,1,0\n", "line 6: [1.5, 0.5] is outside the mesh"),
        (0, "head", CELLS + "0.1,0.1,0,1,0\n", "both zeros and empty cells"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_refused_table_of_values(tmp_path, key, column, table, cause):
    values = ['"all"', 0, 0]
    values[key] = f'{{ file = "c.csv", column = "{column}" }}'
    assert cause in refusal(tmp_path, SQUARE + DATA + BY_CELL.format(*values), c_csv=table)


@pytest.mark.parametrize(("origin", "unit"), [(0, 1), (0, 1e-6), (5e6, 100)])
def test_prior_from_a_result_on_another_mesh(tmp_path, origin, unit):
    points, quads = lattice(2)
    points[:, :2] = origin + unit * points[:, :2] ** 3  # cells of very different sizes
    padded = np.array([[k + 2, 0.5, 0, 0.5, 1, 0, 0, 0, 0] for k in range(4)])
    (tmp_path / "out").mkdir()
    write_mesh(tmp_path / "out" / "result.vtu", points, quads, None, {"Q": padded})
    box = f"[mesh]\nbox = {[[origin] * 2, [origin + unit] * 2]}\ncells = 3\n"
    problem = loaded(tmp_path, box + DATA + '[coefficient]\nprior = "out"')
    shares = np.array([[0.1, 0.1], [0.13, 0.1], [0.1, 0.13], [0.13, 0.13], [1.01, 1]])
    found = problem.coefficient.prior(at(*(origin + unit * shares)))
    assert found[0, 0].tolist() == [2, 3, 4, 5, 5]
    assert found[..., 0].tolist() == [[2, 0.5], [0.5, 1]]
    assert "out/result.vtu" in problem.inputs


def test_tensor_from_the_command_line(tmp_path):
    mesh = loaded(tmp_path).mesh
    assert load_tensor("1e-12", mesh) == 1e-12
    assert load_tensor("[[2, .5], [.5, 1.]]", mesh).tolist() == [[2, 0.5], [0.5, 1]]
    points, quads = lattice(2)
    write_mesh(tmp_path / "small.vtu", points / 1000, quads, None, {"Q": np.ones(4)})
    write_mesh(tmp_path / "bare.vtu", points, quads)
    for given, cause in {
        "[[1, 2], [0, 1]]": "not symmetric",
        "[[1, 0], [0]]": "no tensor",
        "[[1, a]]": "neither a number nor a matrix",
        "2,5": "neither a number nor a matrix",
        "nan": "neither a number",
        tmp_path / "small.vtu": "does not cover the mesh",
        tmp_path / "bare.vtu": "no cell array Q",
    }.items():
        with pytest.raises(InputError, match=cause):
            load_tensor(given, mesh)
