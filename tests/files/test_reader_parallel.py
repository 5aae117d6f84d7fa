"""The readers give the same problem, or the same message, on any number of ranks."""

import json

import numpy as np
import pytest
from inputs import DATA, SQUARE, lattice, write, write_mesh
from support import matrixid, run_python

from tests.files.readings.test_films import BLOCK, FILMS, STEP, STORAGE, problem
from tests.files.test_field_files import BY_CELL, CELLS, FIELD, FRAME
from tests.files.test_problem_file import REFUSED as BAD_KEYS
from tests.files.test_tables import CLEAN
from tests.files.test_tables import REFUSED as BAD_TABLES

DESCRIBE = """
import json, sys
from pathlib import Path
from mpi4py import MPI
import numpy as np
from dolfinx.fem import Function
from matrixid.errors import InputError
from matrixid.files.load import load
from matrixid.files.readings import write_readings
from matrixid.problem import Group

from matrixid.files import shares

shares._PIECE = 30  # so that a film goes in several messages
comm = MPI.COMM_WORLD

def summed(part, mesh):
    if isinstance(part, Group):
        owned = mesh.topology.index_map(part.dim).size_local
        return comm.allreduce(int((part.entities < owned).sum()))
    if isinstance(part, Function):
        owned = part.x.index_map.size_local
        x = part.function_space.tabulate_dof_coordinates()[:owned]
        return round(comm.allreduce(float(part.x.array[:owned] @ (x @ [1, 3, 0]))), 9)

def describe(path):
    try:
        problem = load(path)
    except InputError as error:
        return str(error)
    (first, *_), table = problem.experiments, ""
    if not isinstance(first.readings, Function):
        write_readings(problem, copy := Path(path).with_name("copy.csv"))
        table = copy.read_text()
    parts = [first.readings, first.source]
    parts += [part for each in problem.boundary for part in (each.where, each.value)]
    return [table, [summed(part, problem.mesh) for part in parts], problem.notes, problem.inputs]

everyone = comm.gather([describe(path) for path in sys.argv[1:]])
if comm.rank == 0:
    print(json.dumps(everyone))
"""


def folders(tmp_path, cases):
    for k, files in enumerate(cases):
        (folder := tmp_path / str(k)).mkdir()
        yield write(folder, **files)


BAD = [{"problem": SQUARE + DATA + rest} for rest in BAD_KEYS]
BAD += [{"readings_csv": content} for content in BAD_TABLES]


def test_three_ranks_agree_with_one(tmp_path):
    tables = (f'{{ file = "c.csv", column = "{c}" }}' for c in ("fixed == 1", "head", "rain"))
    listed = BY_CELL.format('{ file = "c.csv" }', '{ file = "c.csv" }', 0)
    field = "field.vtu"
    arrays = FIELD.replace("field.vtu", f"../{field}")
    good = [
        {"readings_csv": CLEAN},
        {"problem": SQUARE + FRAME.replace("0.5", "2"), "readings_csv": "1,2,3,5\n5,6,7,9\n" * 2},
        {"problem": problem("f.npy"), **FILMS["f.npy"]},
        {"problem": problem("f.npy", STEP + 'face = "x == 1"', BLOCK + STORAGE), **FILMS["f.npy"]},
        {"problem": SQUARE + DATA + BY_CELL.format(*tables), "c_csv": CELLS},
        {"problem": SQUARE + DATA + listed, "c_csv": "x,y,u\n0.5,0.5,1\n0,0,2"},
        {"problem": SQUARE + DATA + listed, "c_csv": "x,y,u\n0.4,0.4,1\n0.9,0.1,2"},
        {"problem": SQUARE + arrays + '[[boundary]]\nvalue = "data"'},
        {"problem": SQUARE + arrays + 'columns = { u = "rain" }'},
        {
            "problem": f'[mesh]\nfile = "../{field}"\n{arrays}'
            + BY_CELL.format('"rain"', 1, '"rain"')
        },
        {"problem": f'{SQUARE}{DATA}[coefficient]\nprior = "../{field}"'},
    ]
    points, quads = lattice(1)  # fewer cells than ranks
    write_mesh(tmp_path / field, points, quads, {"u": np.arange(4.0)}, {"rain": [2.0], "Q": [3.0]})
    paths = list(folders(tmp_path, good + BAD))
    runs = [run_python("-c", DESCRIBE, *paths, ranks=ranks, timeout=120) for ranks in (1, 3)]
    assert [done.returncode for done in runs] == [0, 0], [done.stderr for done in runs]
    (alone,), together = (json.loads(done.stdout) for done in runs)
    assert together == [alone] * 3
    assert [each for each in alone[: len(good)] if isinstance(each, str)] == []
    assert all(isinstance(each, str) for each in alone[len(good) :])


def exits_with_one_message(path, ranks):
    done = matrixid("run", path, "--out", path.parent / "out", ranks=ranks, timeout=120)
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stdout + done.stderr
    return done.stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_bad_input_exits_with_2(tmp_path, ranks):
    path = write(tmp_path, readings_csv="x,y,u\n0,0,\x1b[2J\n")
    message = exits_with_one_message(path, ranks)
    assert message.count("readings.csv, line 2") == 1
    assert "\x1b" not in message


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_every_bad_input_exits_with_2(tmp_path, ranks):
    for path in folders(tmp_path, BAD):
        exits_with_one_message(path, ranks)
