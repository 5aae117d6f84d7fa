"""A small problem with its own readings, for the tests of whole runs."""

import json
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

import numpy as np

import matrixid
from matrixid.files import results
from matrixid.files.readings.writing import write_readings

BODY = """
[mesh]
box = [[0, 0], [2, 1]]
cells = [12, 6]

[[experiment]]
name = "along"
boundary = [{ where = "all", value = "x" }]

[[experiment]]
name = "across"
boundary = [{ where = "all", value = "y" }]

[[experiment]]
name = "heated"
source = "4 + x"
boundary = [{ where = "all", value = 0 }]
"""
DATA = '[data]\nfile = "readings.csv"\n'


def paper_steps(count):
    """Settings for exactly this many of the paper's cheap steps."""
    return f"""
[coefficient]
bounds = [0.1, 10]
prior = 1.0
[penalty]
kind = "l2"
scale = "linear"
weight = 1e-7
[solver]
method = "relaxed-gradient"
tolerance = 1e-30
max_iterations = {count}
"""


def truth(x):
    return np.array([[2 + x[0] / 2, 0.4 * x[1]], [0.4 * x[1], 1 + 0 * x[0]]])


@cache
def _readings():
    with TemporaryDirectory() as scratch:
        path = Path(scratch) / "body.toml"
        path.write_text(BODY)
        body = matrixid.load(path, MPI.COMM_SELF, need_data=False)
        write_readings(matrixid.simulate(body, truth, noise="0.2%", refine=1), path)
        return path.read_bytes()


def write_problem(folder, settings=""):
    folder.mkdir(exist_ok=True)
    (folder / "readings.csv").write_bytes(_readings())
    (folder / "problem.toml").write_text(BODY + DATA + settings)
    return folder / "problem.toml"


def identify(problem_file, **options):
    return matrixid.identify(matrixid.load(problem_file, MPI.COMM_SELF), **options)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def distance(folder, other):
    """The relative distance between two saved tensors."""
    first, second = results.read(folder).Q, results.read(other).Q
    return np.linalg.norm(first - second) / np.linalg.norm(second)


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}
