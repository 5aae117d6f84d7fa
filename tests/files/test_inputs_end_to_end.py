"""What the readers deliver leads to the right Q."""

import numpy as np
import pytest
from inputs import DATA, lattice, loaded, write_mesh

import matrixid
from matrixid.files.readings import write_readings
from matrixid.files.tables.writing import write_table

# u = x (1 − x) solves −div(2 ∇u) = 4 between two cold sides.
STRIP = """
[mesh]
box = [[0, 0], [1, 1]]
cells = 16
[coefficient]
kind = "isotropic"
per = "domain"
[[boundary]]
where = "x == 0 or x >= 1"
value = 0
[[experiment]]
name = "heated"
source = 4
"""


def conductivity(problem):
    result = matrixid.identify(problem)
    assert result.converged
    return result.Q.x.array[0]


def test_a_cameras_frame(tmp_path):
    x = (np.arange(60) + 0.5) / 50 - 0.1  # it also sees the table beside the plate
    frame = np.tile(np.where((x > 0) & (x < 1), x * (1 - x), 20), (50, 1))
    np.savetxt(tmp_path / "frame.txt", frame)
    data = '[data]\nfile = "frame.txt"\nextent = [[-0.1, 0], [1.1, 1]]'
    assert conductivity(loaded(tmp_path, STRIP + data)) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("per_cell", [False, True])
def test_a_field_on_another_mesh(tmp_path, per_cell):
    points, quads = lattice(50)
    x = points[quads].mean(axis=1)[:, 0] if per_cell else points[:, 0]
    arrays = {"heated": x * (1 - x)}
    write_mesh(tmp_path / "u.vtu", points, quads, *([None, arrays] if per_cell else [arrays]))
    problem = loaded(tmp_path, STRIP + '[data]\nfile = "u.vtu"')
    assert conductivity(problem) == pytest.approx(2, rel=0.02)


def test_a_zero_reading_under_relative_noise(tmp_path):
    x = np.array([0, 0.25, 0.5, 0.5, 0.75])
    write_table(tmp_path / "u.csv", {"x": x, "y": 0 * x + 0.5, "u": x * (1 - x)})
    problem = loaded(tmp_path, STRIP + '[data]\nfile = "u.csv"\nnoise = "1%"')
    assert conductivity(problem) == pytest.approx(2, rel=0.01)


def test_a_result_serves_as_readings_and_as_prior(tmp_path):
    x, y, _ = lattice(32)[0].T
    write_table(tmp_path / "u.csv", {"x": x, "y": y, "u": x * (1 - x)})
    first = matrixid.identify(loaded(tmp_path, STRIP + '[data]\nfile = "u.csv"'))
    first.save(tmp_path / "out", report=False)
    again = STRIP.replace('per = "domain"', 'prior = "out/result.vtu"')
    problem = loaded(tmp_path, again + '[data]\nfile = "out/result.vtu"')
    np.testing.assert_allclose(matrixid.identify(problem).Q.x.array[::4], first.Q.x.array[0], 1e-3)


def test_a_source_per_cell_simulated_finely_and_identified(tmp_path):
    points, quads = lattice(16)
    heater = 1.0 + (points[quads].mean(axis=1)[:, 0] > 0.5)
    write_mesh(tmp_path / "m.vtu", points, quads, None, {"heater": heater})
    text = STRIP.replace("box = [[0, 0], [1, 1]]\ncells = 16", 'file = "m.vtu"')
    text = text.replace("source = 4", 'source = "4 * heater"') + DATA
    posed = loaded(tmp_path, text, readings_csv="x,y,u\n0.25,0.5,1\n0.5,0.5,1\n0.75,0.25,1\n")
    simulated = matrixid.simulate(posed, 2.0, refine=1)
    assert simulated.experiments[0].readings.values[1] == pytest.approx(0.375, rel=0.01)
    write_readings(simulated, tmp_path / "readings.csv")
    assert conductivity(matrixid.load(tmp_path / "problem.toml")) == pytest.approx(2, rel=0.01)
