"""Small input files for the readers' tests."""

import numpy as np
import pytest

from matrixid.errors import InputError
from matrixid.files.load import load

SQUARE = "[mesh]\nbox = [[0, 0], [1, 1]]\ncells = [4, 4]\n"
DATA = '[data]\nfile = "readings.csv"\n'
READINGS = "x,y,u\n0.25,0.5,1.5\n0.75,0.125,-2\n"


def write(folder, problem=SQUARE + DATA, **files):
    """Write problem.toml and other files, whose names have _ for the dot."""
    for name, content in {"problem_toml": problem, "readings_csv": READINGS, **files}.items():
        path = folder / ".".join(name.rsplit("_", 1))
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "problem.toml"


def loaded(folder, *arguments, **files):
    return load(write(folder, *arguments, **files))


def refusal(folder, *arguments, **files):
    with pytest.raises(InputError) as caught:
        loaded(folder, *arguments, **files)
    return str(caught.value)


def rows(problem):
    """Each experiment's positions and values, as lists."""
    return {
        name: np.column_stack([each.readings.points, each.readings.values]).tolist()
        for name, each in zip(problem.names, problem.experiments, strict=True)
    }


def at(*points):
    """Points as a field's function takes them."""
    points = np.array(points, dtype=float)
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T


def lattice(n, low=0.0, high=1.0):
    """The vertices and the quadrilaterals of a square."""
    side = np.linspace(low, high, n + 1)
    x, y = np.meshgrid(side, side)
    first = (np.arange(n) + (n + 1) * np.arange(n)[:, None]).ravel()
    points = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    return points, first[:, None] + [0, 1, n + 2, n + 1]


def write_mesh(path, points, quads, point_data=None, cell_data=None):
    import meshio

    by_block = {name: [values] for name, values in (cell_data or {}).items()}
    meshio.write(path, meshio.Mesh(points, [("quad", quads)], point_data or {}, by_block))
