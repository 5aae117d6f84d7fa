import hashlib

import numpy as np
import pytest
from inputs import DATA, READINGS, SQUARE, at, loaded, refusal, rows, write
from support import run_python

from matrixid.errors import InputError
from matrixid.files.load import load
from matrixid.files.readings import write_readings
from matrixid.problem import Data, Penalty

TWO = '[[experiment]]\nname = "a"\n[[experiment]]\nname = "b"\n'
EVERYTHING = """
[mesh]
box = [[0, 0], [2, 1]]
cells = [4, 2]
[coefficient]
kind = "diagonal"
per = "domain"
bounds = [0.05, inf]
prior = [[2, 0.5], [0.5, 1]]
[penalty]
kind = "l2"
scale = "linear"
weight = "a-priori"
[solver]
method = "relaxed-gradient"
max_iterations = 1e3
tolerance = 1e-6
petsc = { pc_type = "gamg", ksp_rtol = 1e-9 }
start = 3
anchor = 0
alpha = "1/(m + 1)"
beta = 0.5
gamma = "1/4"
[[boundary]]
value = "data"
[[boundary]]
where = "x == 2"
transfer = 5
ambient = "20 + y"
[data]
file = "readings.csv"
noise = "1%"
loss = "robust"
extend = true
[[experiment]]
name = "heated"
source = "12*x"
wells = [{ at = [0.2, 0.3], rate = 1 }]
boundary = [{ where = "left", flux = "2*pi" }]
"""


def test_every_key_reaches_the_problem(tmp_path):
    problem = loaded(tmp_path, EVERYTHING)
    coefficient, solver, (experiment,) = problem.coefficient, problem.solver, problem.experiments
    assert problem.mesh.topology.index_map(2).size_global == 16
    assert (coefficient.kind, coefficient.per) == ("diagonal", "domain")
    assert coefficient.bounds == (0.05, np.inf)
    assert coefficient.prior.tolist() == [[2, 0.5], [0.5, 1]]
    assert problem.penalty == Penalty(kind="l2", scale="linear", weight="a-priori")
    assert problem.data == Data(noise="1%", loss="robust", extend=True)
    assert (solver.method, solver.max_iterations) == ("relaxed-gradient", 1000)
    assert (solver.tolerance, solver.start, solver.anchor) == (1e-6, 3, 0)
    assert (solver.alpha(4), solver.beta, solver.gamma) == (0.2, 0.5, 0.25)
    assert solver.petsc == {"pc_type": "gamg", "ksp_rtol": 1e-9}
    everywhere, right = problem.boundary
    assert (everywhere.where, everywhere.value, right.transfer) == ("all", "data", 5)
    assert right.where(at([2 - 1e-12, 0.5], [1.9, 0])).tolist() == [1, 0]
    assert right.ambient(at([2, 0.5])) == 20.5
    assert (experiment.name, experiment.source(at([0.5, 0]))) == ("heated", 6)
    assert (experiment.wells[0].at, experiment.wells[0].rate) == ((0.2, 0.3), 1)
    assert (experiment.boundary[0].where, experiment.boundary[0].flux) == ("left", 2 * np.pi)
    assert problem.inputs == {
        "problem.toml": hashlib.sha256(EVERYTHING.encode()).hexdigest(),
        "readings.csv": hashlib.sha256(READINGS.encode()).hexdigest(),
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_as_windows_saves_it(tmp_path, encoding, ending):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "ä.csv").write_text(READINGS)
    text = SQUARE + "[data]\nfile = 'in\\ä.csv'\n[experiment]\nname = 'Süd'\n"
    problem = loaded(tmp_path, text.replace("\n", ending).encode(encoding))
    assert rows(problem) == {"Süd": [[0.25, 0.5, 1.5], [0.75, 0.125, -2]]}


#: What follows the five lines of [mesh] and [data], and what the message then says.
REFUSED = {
    "nois = 1": "line 6 (data, nois): there is no key 'nois'. Did you mean 'noise'?",
    "[coeficient]": "line 6 (coeficient): there is no key 'coeficient'. Did you mean",
    "bounds = [1, 2]": "Move it under [coefficient]",
    "noise = -1": "line 6 (data, noise): noise is -1",
    "noise = true": "noise cannot be True",
    "noise = nan": "noise cannot be nan",
    "noise = 0,5": "line 6: 'noise = 0,5' is not valid TOML",
    "noise = .5": "a digit on each side",
    "noise = 1%": "in quotes",
    "loss = “robust”": "straight quotes",
    "[data]": "each table once",
    'wells = "in\\new.csv"': "Write the path with /",
    'wells = "reading.csv"': "Did you mean 'readings.csv'",
    'wells = "."': "not an ordinary file",
    'wells = "readings.csv"': "no column rate",
    'columns = { sigm = "s" }': "Did you mean 'sigma'",
    '[coefficient]\nkind = "isotropc"': "line 7 (coefficient, kind): kind cannot be 'isotropc'",
    "[coefficient]\nbounds = [10, 1]": "line 7 (coefficient, bounds): bounds is [10, 1]",
    "[coefficient]\nprior = [[1, 2], [0, 1]]": "prior): [[1.0, 2.0], [0.0, 1.0]] is not symmetric",
    "[coefficient]\nprior = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]": "no tensor for a 2D mesh",
    '[coefficient]\nprior = "old.vtu"': "(coefficient, prior): There is no file",
    "[penalty]\nweight = -1": "line 7 (penalty, weight)",
    '[solver]\ntolerance = "1e-6"': "without quotes",
    "[solver]\nmax_iterations = 2.5": "a whole number",
    '[solver]\nalpha = "1/n"': "(solver, alpha): Cannot read the expression '1/n'",
    '[solver]\npetsc = { pc_type = "python" }': "may not set the PETSc option 'pc_type'",
    '[solver]\npetsc = { ksp_view = ":notes.txt" }': "may not set",
    '[solver]\npetsc = { ksp_monitor = "notes.txt" }': "may not set",
    '[solver]\npetsc = { options_file = "more" }': "may not set",
    '[[boundary]]\nwhere = "lefft"\nvalue = 0': "no group 'lefft'. Did you mean 'left'?",
    "[[boundary]]\nwhere = 7\nvalue = 0": "line 7 (boundary 1, where): the mesh has no group '7'",
    "[[boundary]]\nvalue = 0\nflux = 1": "line 6 (boundary 1): A boundary has value and flux",
    '[[boundary]]\nvalue = 0\n[[boundary]]\nvalue = "2*w"': "line 9 (boundary 2, value)",
    '[[boundary]]\nvalue = "Data"': 'Write "data"',
    '[[experiment]]\nsource = "sqrt(-1)"': "is nan",
    "[[experiment]]\nwells = [{ at = [0, 0] }]": "(experiment 1, wells 1): rate is missing",
    "[[experiment]]\nwells = [{ at = [0, 0, 1], rate = 1 }]": "Give 2 coordinates",
    "[[experiment]]\n[[experiment.boundary]]\nvalu = 1": "line 8 (experiment 1, boundary 1, valu)",
    "[parameters]\nS = { gues = 1 }": "line 7 (parameters, S, gues): there is no key 'gues'",
    "[parameters]\nS = { guess = -1 }": "line 7 (parameters, S, guess): guess is -1",
    '[parameters]\nS = "1"': "line 7 (parameters, S): S cannot be '1'. Give a number or a table",
    "[parameters]\npi = 3": "line 7 (parameters, pi): pi has a meaning",
    "[parameters]\nS = { guess = 1 }": "S is used nowhere",
    "[[coefficient]]": "line 6 (coefficient): coefficient cannot be [{}]. Give a table",
    "[equation]\nreaction = -1": "line 7 (equation, reaction): reaction is -1",
    '[equation]\nreaction = "t"': "line 7 (equation, reaction): reaction cannot depend on time",
    '[[experiment]]\nsource = "t"': "line 7 (experiment 1, source): source depends on time t",
    "[[experiment]]\nwindow = [0, 1]": "Move it under [data]",
    '[[boundary]]\npower = "x"': "line 7 (boundary 1, power): power is one number",
    '[[experiment]]\nwells = [{ at = [0, 0], rate = "q" }]': "line 7 (experiment 1, wells 1, rate)",
    '[parameters]\na = { guess = 1 }\n[[boundary]]\nwhere = "x < a"\nvalue = 0': (
        "line 9 (boundary 1, where): where cannot use the unknown a"
    ),
    TWO.replace('"b"', '"a"'): "line 9 (experiment 2, name): two experiments are named 'a'",
}


@pytest.mark.parametrize("rest", REFUSED)
def test_refusal_names_the_place_and_cause(tmp_path, rest):
    assert REFUSED[rest] in refusal(tmp_path, SQUARE + DATA + rest)


@pytest.mark.parametrize(
    ("mesh", "cause"),
    [
        ("", "has no body"),
        ('box = [[0, 0], [1, 1]]\nfile = "a.msh"', "has file and box"),
        ("disc = { radius = 1 }\ncells = [4, 4]", "cells goes with box"),
        ("disc = { centre = [0, 0] }", "radius is missing"),
        ("box = [[0, 0], [1, 1]]\ncells = [4, 4, 4]", "line 3 (mesh, cells)"),
        ("box = [[0, 0, 0], [1, 1, 1]]\ncells = 2", "no column z, but the mesh is 3D"),
        ('file = "absent.msh"', "line 2 (mesh, file): There is no file"),
    ],
)
def test_refused_mesh(tmp_path, mesh, cause):
    assert cause in refusal(tmp_path, f"[mesh]\n{mesh}\n{DATA}")


def test_shapes_are_graded_toward_wells_and_sensors(tmp_path):
    mesh = "[mesh]\ndisc = { centre = [0, 0], radius = 10 }\nsize = 2\n"
    problem = loaded(tmp_path, mesh + DATA + 'wells = "w.csv"', w_csv="x,y,rate\n-0.5,0,1")
    x = problem.mesh.geometry.x[:, :2]
    crowds = [(np.hypot(*(x - p).T) < 0.5).sum() for p in ([-0.5, 0], [0.75, 0.125], [6, 0])]
    assert min(crowds[:2]) > 10 * max(crowds[2], 1)


def test_wells_define_experiments_and_add_to_declared_ones(tmp_path):
    declared = "[[experiment]]\nname = 2\nsource = 1\nwells = [{ at = [0, 0, 0], rate = 5 }]"
    problem = loaded(
        tmp_path,
        f'{SQUARE}{DATA}wells = "wells.csv"\n{declared}',
        wells_csv="experiment,x,y,rate\nB1,0.5,0.5,1\n02,1,1,2\nB1,0,1,-1\n",
        readings_csv="experiment,x,y,u\nb1,0,0,1\n2.0,0,1,2\n",
    )
    assert rows(problem) == {"2": [[0, 1, 2]], "B1": [[0, 0, 1]]}
    assert [[w.rate for w in each.wells] for each in problem.experiments] == [[5, 2], [1, -1]]
    assert [each.source for each in problem.experiments] == [1, 0]


@pytest.mark.parametrize("header", ["b,a", "B [K],A [K]", "u_b,u_a", "u_B,u_A", "b head,a head"])
def test_one_column_per_experiment(tmp_path, header):
    table = f"x,y,{header},sigma,sigma_b\n0,1,2,3,0.1,0.2\n"
    problem = loaded(tmp_path, SQUARE + DATA + TWO, readings_csv=table)
    assert rows(problem) == {"a": [[0, 1, 3]], "b": [[0, 1, 2]]}
    assert [each.readings.sigma[0] for each in problem.experiments] == [0.1, 0.2]


def test_an_experiments_own_file_comes_first(tmp_path):
    problem = loaded(
        tmp_path,
        SQUARE + DATA + TWO + 'data = "b.csv"',
        readings_csv="experiment,x,y,u\na,0,0,1\nb,0,0,2\n",
        b_csv="x,y,u\n1,1,3\n",
    )
    assert rows(problem) == {"a": [[0, 0, 1]], "b": [[1, 1, 3]]}
    assert "give way" in problem.notes[0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("experiment,x,y,u\na,0,0,1\n", "line 8 (experiment 2): experiment 'b' has no readings"),
        ("x,y,a\n0,0,1\n", "experiment 'b' has no readings"),
        ("experiment,x,y,u\na,0,0,1\nbb,0,0,1\n", "line 3: there is no experiment 'bb'"),
        ("experiment,x,y,u\na,0,0,1\nb,0,0,1\nA,0,0,1\n", "second spelling"),
        ("x,y,a,u\n0,0,1,2\n", "'u' and 'a' could each be u"),
        (READINGS, "does not say which of the 2 experiments"),
        ("x,y,a,b,baseline\n0,0,1,2,3\n", "one baseline for 2 experiments"),
    ],
)
def test_readings_must_match_the_experiments(tmp_path, table, cause):
    assert cause in refusal(tmp_path, SQUARE + DATA + TWO, readings_csv=table)


def test_wells_and_readings_share_a_unit_of_length(tmp_path):
    files = {"readings_csv": "x [m],y [m],u\n0,0,1", "w_csv": "x [ft],y [ft],rate\n0,0,1"}
    assert "w.csv is in 'ft'" in refusal(tmp_path, SQUARE + DATA + 'wells = "w.csv"', **files)


def test_a_simulation_needs_no_readings(tmp_path):
    for data in ("", '[data]\nfile = "later.csv"\n'):
        path = write(tmp_path, SQUARE + data + TWO)
        assert [each.readings for each in load(path, need_data=False).experiments] == [None, None]
        with pytest.raises(InputError, match=r"no readings|no file"):
            load(path)
    path = write(tmp_path, SQUARE + DATA + TWO, readings_csv="x,y\n0.5,0.25\n")
    sensors = [each.readings.points.tolist() for each in load(path, need_data=False).experiments]
    assert sensors == [[[0.5, 0.25]]] * 2


def test_written_readings_read_back(tmp_path):
    table = (
        "experiment,x,y,x_ref,y_ref,u,sigma,baseline\n"
        "'=a,0.1,0.2,0.3,0.4,0.30000000000000004,0.5,7\n'=a,1,1,,,,,8\n\"b,c\",0,0,,,1e-12,,\n"
    )
    first = loaded(tmp_path, readings_csv=table)
    write_readings(first, tmp_path / "readings.csv")
    second = load(tmp_path / "problem.toml")
    assert first.names == second.names == ["=a", "b,c"]
    assert first.experiments[0].readings.reference[0].tolist() == [0.3, 0.4]
    for one, other in zip(first.experiments, second.experiments, strict=True):
        for name in ("points", "values", "sigma", "reference", "baseline"):
            np.testing.assert_equal(getattr(one.readings, name), getattr(other.readings, name))


def test_a_small_problem_imports_nothing_heavy(tmp_path):
    script = (
        "import sys; from matrixid.files.load import load; load(sys.argv[1]); print(*sys.modules)"
    )
    modules = set(run_python("-c", script, write(tmp_path)).stdout.split())
    assert "matrixid.files.load" in modules
    assert not modules & {"pandas", "meshio", "vtkmodules", "charset_normalizer", "scipy.spatial"}


def test_shared_cases_load(shared):
    paths = sorted((shared / "cases").glob("*/problem.toml"))
    assert paths
    for path in paths:
        count = sum(len(each.readings.values) for each in load(path).experiments)
        assert count == len((path.parent / "readings.csv").read_text().splitlines()) - 1
