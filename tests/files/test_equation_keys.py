"""The problem file's equation, parameters and logs, and its JSON Schema."""

import json
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from inputs import DATA, SQUARE, at, lattice, loaded, refusal, write_mesh
from support import run_python

from matrixid.cli import demos
from matrixid.files.fingerprint import fingerprint
from matrixid.files.problem_file import schema

LOGGED = {"readings_csv": "t,x,y,u\n1,0.5,0.5,1\n2,0.5,0.5,2\n", "log_csv": "t,u\n0,20\n10,30\n"}
HEATED = f"""{SQUARE}axisymmetric = true
{DATA}start = 2024-03-05T12:00:00
window = ["2024-03-05 12:00:01", inf]
[equation]
storage = "C * d"
reaction = 3
initial = "steady"
[parameters]
C = {{ guess = 4 }}
x0 = {{ guess = -1, sigma = 0.5, per = "experiment" }}
d = 0.5
[coefficient]
kind = "transverse"
axis = ["y", 1]
[[boundary]]
where = "x < d"
power = "C * (t < 6)"
transfer = 2
ambient = {{ file = "log.csv" }}
[[experiment]]
source = "(x - x0) * t"
initial = "y / d"
"""


def test_every_key_reaches_the_problem(tmp_path):
    problem, x = loaded(tmp_path, HEATED, **LOGGED), at([0.25, 1], [0.75, 2])
    equation, (heater,), (experiment,) = problem.equation, problem.boundary, problem.experiments
    assert problem.axisymmetric and problem.data.window == (1, np.inf)
    assert equation.storage(x, C=6).tolist() == [3, 3]
    assert (equation.reaction, equation.initial) == (3, "steady")
    unknown = {k: (p.guess, p.sigma, p.per) for k, p in problem.unknown_parameters.items()}
    assert unknown == {"C": (4, None, None), "x0": (-1, 0.5, "experiment")}
    assert problem.coefficient.axis[0](x).tolist() == [1, 2]
    assert heater.where(x).tolist() == [1, 0]
    assert (heater.power(x, C=6, t=5)[0], heater.transfer, heater.ambient(5)) == (6, 2, 25)
    assert experiment.source(x, x0=0.25, t=4).tolist() == [0, 2]
    assert experiment.initial(x).tolist() == [2, 4]


@pytest.mark.parametrize(
    "change",
    [("d = 0.5", "d = 0.6"), ("guess = 4", "guess = 5"), ("= true", "= false"), ("y / d", "y")],
)
def test_a_checkpoint_notices_a_change(tmp_path, change):
    before = fingerprint(loaded(tmp_path, HEATED, **LOGGED))
    assert fingerprint(loaded(tmp_path, HEATED + "# a remark", **LOGGED)) == before
    assert fingerprint(loaded(tmp_path, HEATED.replace(*change), **LOGGED)) != before


def test_cell_arrays_go_with_parameters_and_keep_the_name_t_when_steady(tmp_path):
    write_mesh(tmp_path / "m.vtu", *lattice(2), cell_data={"t": np.arange(4.0), "k": np.ones(4)})
    start = f'[mesh]\nfile = "m.vtu"\n{DATA}[[experiment]]\nsource = "2 * t"\n'
    assert set(loaded(tmp_path, start).experiments[0].source.x.array) == {0, 2, 4, 6}
    scaled = start.replace("2 *", "P * k *") + "[parameters]\nP = { guess = 1 }"
    source = loaded(tmp_path, scaled).experiments[0].source
    cells = np.arange(len(source.arrays["t"]))
    assert set(source(np.zeros((3, len(cells))), cells, P=3)) == {0, 3, 6, 9}
    message = refusal(tmp_path, start + "[equation]\nstorage = 1", **LOGGED)
    assert "t is both a cell array and the time" in message


def test_a_condition_on_the_height_of_a_flat_mesh_holds_everywhere(tmp_path):
    problem = loaded(tmp_path, SQUARE + DATA + '[[boundary]]\nwhere = "z == 0"\nvalue = 0')
    assert problem.boundary[0].where(at([0, 0], [1, 1])).all()


def test_a_body_of_revolution_has_no_negative_radius(tmp_path):
    mesh = "[mesh]\nbox = [[-1, 0], [1, 1]]\ncells = 2\naxisymmetric = true\n"
    assert "x ≥ 0" in refusal(tmp_path, mesh + DATA)


def test_the_json_schema_is_current_and_fits_the_demos():
    shipped = json.loads(Path(schema.__file__).with_suffix(".json").read_text())
    assert shipped == schema.SCHEMA.json_schema(), "Run `make schema`."
    for table in (shipped, *shipped["$defs"].values()):
        assert all(each["description"] for each in table["properties"].values())
    for path in Path(demos.__file__).parent.glob("*.toml"):
        jsonschema.validate(tomllib.loads(path.read_text()), shipped)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"coefficient": {"kind": "isotropc"}}, shipped)


def test_help_does_not_wait_for_pydantic():
    imports = run_python("-X", "importtime", "-m", "matrixid", "--help").stderr
    assert "typer" in imports and "pydantic" not in imports
