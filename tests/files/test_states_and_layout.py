"""The series for ParaView, and where the result file says that conditions and sources lie."""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import pyvista
from ranks import run_on_ranks
from small_runs import identify, write_problem

import matrixid
from matrixid import Boundary, Coefficient, Equation, Experiment, Problem, Readings
from matrixid.files import results
from matrixid.files.results import writing

TIMES = np.linspace(0.01, 0.3, 120)


def exact(x, t):
    """With Q = 1, a cosine decays between insulated walls, and an even source adds t."""
    return np.cos(np.pi * x) * np.exp(-(np.pi**2) * t) + t


def cooling(comm):
    points = np.tile([0.125, 0.5], (len(TIMES), 1))
    readings = Readings(points, exact(0.125, TIMES), times=TIMES)
    shut = [Boundary(lambda x: x[0] < 1e-9, flux=0.0)]
    walls = [Boundary("all", flux=0.0)]
    return matrixid.identify(
        Problem(
            dolfinx.mesh.create_unit_square(comm, 24, 4),
            [Experiment("warm", source=1.0, readings=readings, boundary=shut)],
            boundary=walls,
            equation=Equation(storage=1.0, initial=lambda x: np.cos(np.pi * x[0])),
            coefficient=Coefficient(kind="isotropic", per="domain"),
        )
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    run_on_ranks(__file__, folder, ranks=3)
    return folder


@pytest.mark.parametrize("way", ["whole", "pieces"])
def test_vtk_plays_the_states_from_the_start_to_the_last_reading(saved, way):
    series = pyvista.get_reader(saved / way / "states.pvd")
    times = series.time_values
    assert (len(times), times[0], times[-1]) == (100, 0, 0.3)
    for t in times[::33]:
        series.set_active_time_value(t)
        grid = series.read().combine()
        assert grid.n_cells == 192
        assert grid["warm"] == pytest.approx(exact(grid.points[:, 0], t), abs=0.01)


@pytest.mark.parametrize("way", ["whole", "pieces"])
def test_each_facet_has_the_number_of_its_condition(saved, way):
    stored = results.read(saved / way)
    corners = stored.points[stored.cells][..., :2]
    middles = (corners.sum(axis=1, keepdims=True) - corners) / 2
    outer = (abs(middles - 0.5) > 0.5 - 1e-9).any(axis=2)
    assert [each["area"] for each in stored.summary["conditions"]] == pytest.approx([3, 1])
    assert (stored.cell_data["condition"] == outer * 1 + (middles[..., 0] < 1e-9)).all()
    assert stored.cell_data["source"] == pytest.approx(1)


def test_old_states_go_with_their_result_and_a_steady_one_says_that_it_has_none(tmp_path):
    cooling(MPI.COMM_SELF).save(tmp_path / "out", report=False, states=True)
    assert len(list(tmp_path.glob("out/states*"))) == 2
    with pytest.warns(UserWarning, match="steady problem has no series"):
        identify(write_problem(tmp_path)).save(tmp_path / "out", report=False, states=True)
    assert not list(tmp_path.glob("out/states*"))


if __name__ == "__main__":
    monkeypatch = globals()["monkeypatch"]
    result = cooling(MPI.COMM_WORLD)
    for way, limit in (("whole", writing.GATHER_LIMIT), ("pieces", 10)):
        monkeypatch.setattr(writing, "GATHER_LIMIT", limit)
        result.save(Path(sys.argv[1]) / way, report=False, states=True)
