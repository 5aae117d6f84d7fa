"""Three problems with other geometries, boundaries and truths than the reference cases.

Each gives the problem with readings simulated on a finer mesh, its truth, and its noise.
"""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

import matrixid
from benchmarks import SHARED
from matrixid import Boundary, Data, Experiment, Problem, Readings, Well, meshing

Truth = Callable[[NDArray], NDArray]


def wound_bracket() -> tuple[Problem, Truth, str]:
    """An L-shaped plate wound around its inner corner, in cooling air. The noise is not stated."""

    def truth(x: NDArray) -> NDArray:
        angle = np.arctan2(x[1] - 0.13, x[0] - 0.13)
        along = np.array([-np.sin(angle), np.cos(angle)])
        return 4 * np.eye(2)[..., None] + 9 * along[:, None] * along

    corners = [[0, 0], [0.2, 0], [0.2, 0.1], [0.1, 0.1], [0.1, 0.2], [0, 0.2]]
    heaters = [
        lambda x: x[0] > 0.199,
        lambda x: x[1] > 0.199,
        lambda x: x[0] < 0.001,
        lambda x: x[1] < 0.001,
        lambda x: (x[0] > 0.099) & (x[1] > 0.099) & (x[0] + x[1] < 0.27),
    ]
    experiments = [Experiment(boundary=[Boundary(each, flux=3000.0)]) for each in heaters]
    body = meshing.polygon(corners, MPI.COMM_WORLD, size=0.006).mesh
    air = Boundary(transfer=120.0, ambient=20.0)
    problem = Problem(body, [*experiments, Experiment(source=9e4)], boundary=[air])
    return matrixid.simulate(problem, truth, noise="0.05%", refine=1), truth, "0.05%"


def river_aquifer() -> tuple[Problem, Truth, str]:
    """A round aquifer with a river along one side, 12 pumping tests and 48 piezometers."""

    def truth(x: NDArray) -> NDArray:
        channel = np.exp(-(((x[1] - 40 * np.sin(x[0] / 60)) / 45) ** 2))
        along = np.array([np.ones_like(x[0]), 2 / 3 * np.cos(x[0] / 60)])
        return 1e-3 * (np.eye(2)[..., None] + 2.5 * channel * along[:, None] * along)

    turns = np.arange(60) + 0.5
    angles = np.pi * (3 - np.sqrt(5)) * turns
    points = 135 * np.sqrt(turns / 60)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    pumps = np.arange(60) % 5 == 2
    readings = Readings(points[~pumps], np.zeros(48))
    experiments = [Experiment(wells=[Well(at, 0.002)], readings=readings) for at in points[pumps]]
    body = meshing.disc([0, 0], 150, MPI.COMM_WORLD, size=7).mesh
    problem = Problem(body, experiments, boundary=[Boundary(lambda x: x[0] < -30, value=0.0)])
    problem = matrixid.simulate(problem, truth, noise="1%", refine=1)
    return replace(problem, data=Data(noise="1%")), truth, "1%"


def brain_tissue() -> tuple[Problem, Truth, str]:
    """The diffusion tensors of DIPY's small_64D sample, in an insulated cube driven by fluxes."""
    tensors = np.load(SHARED / "data" / "dti_small64" / "tensors.npz")["D_spd"]

    def truth(x: NDArray) -> NDArray:
        return np.moveaxis(tensors[tuple(((x + 10) // 2).astype(int).clip(0, 9))], 0, -1)

    def driven_by(gradient: Truth) -> Experiment:
        """The flux of a harmonic function, which balances."""
        faces = [
            Boundary(
                lambda x, i=i, side=side: side * x[i] > 9.999,
                flux=lambda x, i=i, side=side: side * gradient(x)[i],
            )
            for i in range(3)
            for side in (-1, 1)
        ]
        return Experiment(boundary=faces)

    axes, pairs = np.eye(3), [(0, 1), (1, 2), (2, 0)]
    hessians = [np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i]) for i, j in pairs]
    hessians += [np.diag(axes[i] - axes[j]) for i, j in pairs[:2]]
    gradients = [lambda x, a=a: a[:, None] + 0 * x for a in axes]
    gradients += [lambda x, h=h: h @ x / 8 for h in hessians]
    body = meshing.box([[-10] * 3, [10] * 3], MPI.COMM_WORLD, cells=[10] * 3).mesh
    problem = Problem(body, [driven_by(each) for each in gradients])
    problem = matrixid.simulate(problem, truth, noise="0.5%", refine=1)
    return replace(problem, data=Data(noise="0.5%")), truth, "0.5%"
