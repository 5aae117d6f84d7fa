"""What is no reading stays out of the fit, in a table, a grid and a mesh file alike."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from inputs import SQUARE, lattice, loaded, write_mesh

from tests.files.readings.test_logs import cautions
from tests.files.test_reader_fuzz import fuzz

POINTS, QUADS = lattice(4, 0.1, 0.9)
X, Y = POINTS[:, 0], POINTS[:, 1]
U = 20 + 3 * Y + 10 * X * (1 - X) + np.sin(99 * X * Y) / 10
MARKS = [-999, -9999, 9999, -99999, -32768, 65535, 1e20, 1e30, 9.969209968386869e36, -3.4028235e38]


def table(header, *columns):
    np.savetxt(stream := io.StringIO(), np.column_stack(columns), "%.17g", ",")
    return f"{header}\n{stream.getvalue()}"


def read(folder, kind, u, keys="", **arrays):
    path = folder / f"u.{kind}"
    if kind == "vtu":
        write_mesh(path, POINTS, QUADS, {"temperature": u, **arrays})
    elif kind == "csv":
        path.write_text(table(",".join(["x,y,temperature", *arrays]), X, Y, u, *arrays.values()))
    else:
        (np.save if kind == "npy" else np.savetxt)(path, u.reshape(5, 5))
    keys = f'[data]\nfile = "{path.name}"\nextent = [[0, 0], [1, 1]]\n{keys}'
    return loaded(folder, SQUARE + keys)


def values(problem):
    return problem.experiments[0].readings.values


@fuzz
@given(
    st.sampled_from(["csv", "vtu", "npy", "txt"]),
    st.sampled_from(MARKS) | st.sampled_from([0, -1, 21.5]),
    st.sets(st.integers(0, 24), max_size=15),
    st.sampled_from([1e-9, 1e-3, 1]),
    st.sampled_from([np.float32, np.float64]),
)
def test_one_rule_for_every_container(tmp_path, kind, mark, holes, scale, precision):
    marked = np.isin(np.arange(25), list(holes))
    u = np.where(marked, mark, scale * U).astype(precision)
    problem = read(tmp_path, kind, u, "" if mark in MARKS else f"missing = {mark}")
    np.testing.assert_array_equal(np.sort(values(problem)), np.sort(np.where(marked, np.nan, u)))
    assert any("no value" in note for note in problem.notes) == marked.any()


@pytest.mark.parametrize("kind", ["csv", "vtu", "npy"])
def test_a_field_that_passes_through_a_mark_keeps_it(tmp_path, kind):
    assert not np.isnan(values(read(tmp_path, kind, U - U[7] - 999))).any()


def test_a_round_number_is_no_mark(tmp_path):
    assert values(read(tmp_path, "csv", np.where(X < 0.2, 1e5, U))).max() == 1e5


def test_a_title_declares_its_mark(tmp_path):
    content = "# Missing value: 0\n" + table("x,y,u", X, Y, U * (X > 0.2))
    assert np.isnan(values(loaded(tmp_path, readings_csv=content))).sum() == 5


@pytest.mark.parametrize("kind", ["csv", "vtu"])
@pytest.mark.parametrize("name", ["vtkValidPointMask", "valid"])
def test_masks(tmp_path, kind, name):
    valid = (np.arange(25) % 7 != 3).astype(np.int8)
    found = values(read(tmp_path, kind, U * valid, **{name: valid}))
    np.testing.assert_array_equal(np.sort(found), np.sort(np.where(valid, U, np.nan)))


@pytest.mark.parametrize("kind", ["csv", "vtu"])
def test_a_second_quantity_is_warned_of(tmp_path, kind):
    assert "not 'level'" in cautions(read(tmp_path, kind, U, level=U + 1))
    assert not cautions(read(tmp_path, kind, U, 'columns = { u = "temperature" }', level=U + 1))
    assert not cautions(read(tmp_path, kind, U, node_id=np.arange(25)))


@pytest.mark.parametrize(
    "rows",
    [
        [*range(25)] * 2,
        np.repeat(range(25), 2),
        [*range(25), *range(5, 12)],
        [*range(25), 9, 3, 20, 1],
    ],
)
def test_copied_rows_count_once(tmp_path, rows):
    problem = loaded(tmp_path, readings_csv=table("x,y,u", X[rows], Y[rows], U[rows]))
    np.testing.assert_array_equal(values(problem), U)
    assert "copies" in cautions(problem)


def test_true_repeats_are_kept(tmp_path):
    again = np.where(np.arange(25) % 3, U + 0.1, U)
    content = table("x,y,u", [*X, *X], [*Y, *Y], [*U, *again])
    assert len(values(loaded(tmp_path, readings_csv=content))) == 50


@pytest.mark.parametrize("kind", ["csv", "vtu"])
def test_a_mask_of_unknown_sense_is_warned_of(tmp_path, kind):
    assert "'mask' marks bad readings" in cautions(read(tmp_path, kind, U, mask=1 * (X > 0.5)))


def test_a_copied_experiment_is_warned_of(tmp_path):
    keys = '[data]\nfile = "readings.csv"\n[[experiment]]\nname = "a"\n[[experiment]]\nname = "b"'
    problem = loaded(tmp_path, SQUARE + keys, readings_csv=table("x,y,a,b", X, Y, U, U))
    assert "identical" in cautions(problem)


def test_a_table_of_boundary_values(tmp_path):
    keys = '[data]\nfile = "readings.csv"\n[[boundary]]\nvalue = { file = "h.csv" }'
    problem = loaded(
        tmp_path, SQUARE + keys, h_csv=table("x,y,h", X, Y, np.where(X > 0.8, -9999, U))
    )
    np.testing.assert_array_equal(problem.boundary[0].value.values, U[X < 0.8])
