"""Result files, read back by ourselves and by VTK."""

import json
import sys
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import pyvista
from ranks import run_on_ranks
from small_runs import files, identify, write_problem

import matrixid
from matrixid import Boundary, Coefficient, Experiment, InputError, Problem, Readings
from matrixid.files import results
from matrixid.files.results import writing

NAMES = ['=1+1, "<b>å</b>"', "second"]


def marked(x, dim):
    """A tensor whose entries all differ, and tell the place."""
    offsets = np.array([[9, 1, 2], [1, 8, 3], [2, 3, 7]])[:dim, :dim, None]
    return offsets + x[0] / 10 + x[1] / 100


def marked_result(comm, dim):
    """A real result, with Q and a state replaced by known functions."""
    if dim == 2:
        mesh = dolfinx.mesh.create_unit_square(comm, 4, 3)
    else:
        mesh = dolfinx.mesh.create_unit_cube(comm, 3, 3, 2)
    points = np.random.default_rng(0).uniform(0.3, 0.7, (5, dim))
    differences = Readings(points, np.arange(5.0) / 99, reference=points[::-1] * 0.9)
    experiments = [
        Experiment(
            NAMES[0], source=1.0, readings=Readings(points, [0.05, np.nan, 0.06, 0.05, 0.07])
        ),
        Experiment(NAMES[1], source=2.0, readings=differences),
    ]
    uniform = Coefficient(kind="isotropic", per="domain")
    problem = Problem(mesh, experiments, boundary=[Boundary(value=0.0)], coefficient=uniform)
    result = matrixid.identify(replace(problem, elevation=5.0 if dim == 2 else 0.0))
    result.Q.interpolate(lambda x: marked(x, dim).reshape(dim * dim, -1))
    result.states["second"].interpolate(lambda x: x[0] + 2 * x[1])
    return result


def assert_marked(path, dim):
    grid = pyvista.read(path)
    expected = np.zeros((grid.n_cells, 3, 3))
    expected[:, :dim, :dim] = marked(grid.cell_centers().points.T, dim).transpose(2, 0, 1)
    assert grid.n_cells == (24 if dim == 2 else 108)
    np.testing.assert_allclose(grid["Q"], expected.reshape(-1, 9))
    np.testing.assert_allclose(grid["q12"], expected[:, 0, 1])
    np.testing.assert_allclose(grid["principal1"], np.linalg.eigvalsh(expected)[:, -1])
    stretched = np.einsum("nij,nj->ni", expected, grid["direction"])
    np.testing.assert_allclose(stretched, grid["direction"] * grid["principal1"][:, None])
    np.testing.assert_allclose(grid["second"], grid.points @ [1, 2, 0], atol=1e-14)
    assert NAMES[0] in grid.point_data
    assert grid.bounds.z_max == (5 if dim == 2 else 1)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    run_on_ranks(__file__, folder, ranks=3)
    for dim in (2, 3):
        marked_result(MPI.COMM_SELF, dim).save(folder / f"serial {dim}", report=False)
    return folder


@pytest.mark.parametrize("dim", [2, 3])
def test_vtk_finds_each_entry_in_its_place_whole_and_in_pieces(saved, dim):
    assert_marked(saved / f"serial {dim}" / "result.vtu", dim)
    assert_marked(saved / f"gathered {dim}" / "result.vtu", dim)
    assert_marked(saved / f"pieces {dim}" / "result.pvtu", dim)
    assert not (saved / f"pieces {dim}" / "result.vtu").exists()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("way", ["gathered", "pieces"])
def test_the_order_of_cells_and_rows_is_the_same_on_any_ranks(saved, dim, way):
    serial, other = results.read(saved / f"serial {dim}"), results.read(saved / f"{way} {dim}")
    assert np.array_equal(serial.points, other.points)
    assert np.array_equal(np.sort(serial.cells), np.sort(other.cells))
    np.testing.assert_allclose(serial.Q, other.Q)
    assert list(other.fit["experiment"]) == [NAMES[0]] * 5 + [NAMES[1]] * 5
    assert list(other.fit["used"][:3]) == [True, False, True]
    for column in ("x", "y_ref", "u", "model", "residual"):
        np.testing.assert_allclose(serial.fit[column], other.fit[column], atol=1e-6)


def test_names_are_no_formulas_in_a_spreadsheet(saved):
    assert (saved / "serial 2" / "fit.csv").read_text().splitlines()[1].startswith("\"'=1+1")


def test_what_is_read_is_what_was_gathered(tmp_path):
    result = identify(write_problem(tmp_path))
    result.save(tmp_path / "out", report=False)
    read, gathered = results.read(tmp_path / "out"), writing.gather(result)
    np.testing.assert_equal(vars(read), vars(gathered))
    assert read.summary == result.summary
    fixed = "format converged iterations objective gap weight chi2 cells seconds warnings"
    assert {*fixed.split(), "versions", "inputs"} <= set(read.summary)
    assert {"uncertainty_q12", "determined", "anisotropy_ratio"} <= set(read.cell_data)
    assert len(read.history["objective"]) == len(result.history)
    assert "converged" in repr(result)


def test_the_notebook_display_escapes_names():
    result = marked_result(MPI.COMM_SELF, 2)
    page = replace(result, warnings=["<script>"])._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_damaged_and_later_results_are_refused(saved, tmp_path):
    whole = files(saved / "serial 2")
    later = json.dumps(json.loads(whole["summary.json"]) | {"format": 99}).encode()
    faults = [(name, whole[name][:-40], "damaged") for name in whole]
    for name, content, cause in [*faults, ("summary.json", later, "later matrixid")]:
        for each, data in (whole | {name: content}).items():
            (tmp_path / each).write_bytes(data)
        with pytest.raises(InputError, match=f"{name}.*{cause}"):
            results.read(tmp_path)


if __name__ == "__main__":
    monkeypatch = globals()["monkeypatch"]
    outcomes = {dim: marked_result(MPI.COMM_WORLD, dim) for dim in (2, 3)}
    for limit, ways in ((writing.GATHER_LIMIT, ["gathered", "pieces"]), (10, ["pieces"] * 2)):
        monkeypatch.setattr(writing, "GATHER_LIMIT", limit)
        for dim, outcome in outcomes.items():
            for way in ways:
                outcome.save(Path(sys.argv[1]) / f"{way} {dim}", report=False)
