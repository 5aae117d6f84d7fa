"""Whole fits of made-up time series, whose readings come from closed forms."""

from pathlib import Path
from time import perf_counter

from mpi4py import MPI

import numpy as np
from scipy import special

import matrixid
from benchmarks.measurements.identification import peak_memory
from matrixid import Coefficient, Equation, Experiment, Parameter, Problem, Readings, Well

_FILM = """
[mesh]
box = [[-0.05, -0.05], [0.05, 0.05]]
[equation]
storage = 2e6
ambient = 20
[parameters]
P = {{ guess = 10 }}
[coefficient]
per = "domain"
[data]
file = "frames.npy"
extent = [[-0.02, -0.016], [0.02, 0.016]]
times = {{ start = {step}, step = {step} }}
[[experiment]]
source = "P * exp(-(x^2 + y^2) / (2 * 0.002^2)) / (2 * pi * 0.002^2)"
"""


def pumping_test(times: int) -> dict:
    """Eight observation wells, each read so many times over the same span."""
    turns, Q = np.arange(8.0), np.array([[6e-3, 1e-3], [1e-3, 2e-3]])
    sensors = np.linspace(20, 90, 8)[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    points, t = sensors.repeat(times, axis=0), np.tile(np.geomspace(30, 3e4, times), 8)
    squares = np.einsum("ni,ij,nj->n", points, np.linalg.inv(Q), points)
    u = 0.01 / (4 * np.pi * np.sqrt(np.linalg.det(Q))) * special.exp1(2e-4 * squares / (4 * t))
    readings = Readings(points, u + np.random.default_rng(0).normal(0, 0.003, len(u)), times=t)
    tests = [Experiment(wells=[Well((0, 0), 0.01)], readings=readings)]
    problem = Problem(
        matrixid.unbounded_mesh("plane", tests),
        tests,
        unbounded="plane",
        equation=Equation(storage="S"),
        parameters={"S": Parameter(1e-3)},
        coefficient=Coefficient(per="domain"),
    )
    began = perf_counter()
    return _figures(matrixid.identify(problem), Q, began)


def film(folder: str, width: int, height: int, frames: int) -> dict:
    """A Gaussian spot on an isotropic plate, from the files to the saved result and its report."""
    home, step, q = Path(folder), 15 / frames, 3.0
    home.mkdir(exist_ok=True)
    (home / "problem.toml").write_text(_FILM.format(step=step))
    x, y = (side * ((np.arange(n) + 0.5) / n - 0.5) for side, n in ((0.04, width), (0.032, height)))
    squares, random = x**2 + y[:, None] ** 2, np.random.default_rng(0)
    with (home / "frames.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (frames, height, width)}
        np.lib.format.write_array_header_1_0(file, header)
        for t in step * np.arange(1, frames + 1):
            early, late = (special.exp1(squares / (2 * 0.002**2 + 4 * q / 2e6 * s)) for s in (0, t))
            u = 20 + 100 / (4 * np.pi * q) * (late - early) + random.normal(0, 0.05, squares.shape)
            file.write(u.astype("<f4").tobytes())
    began = perf_counter()
    result = matrixid.identify(matrixid.load(home / "problem.toml", MPI.COMM_WORLD))
    result.save(home / "out")
    return _figures(result, q * np.eye(2), began)


def _figures(result: matrixid.Result, truth: np.ndarray, began: float) -> dict:
    return {
        "seconds": perf_counter() - began,
        "memory": peak_memory(),
        "converged": result.converged,
        "error": float(np.linalg.norm(result.zones[0].Q - truth) / np.linalg.norm(truth)),
    }
