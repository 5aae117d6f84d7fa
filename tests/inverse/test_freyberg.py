"""MODFLOW's heads for the Freyberg aquifer, posed from a problem file and fitted blind."""

import numpy as np
from inputs import write_mesh

import matrixid
from matrixid.files.tables.writing import write_table

SIDE = 250
PROBLEM = """
[mesh]
file = "aquifer.vtu"

[coefficient]
kind = "isotropic"
per = "{per}"

[[boundary]]
where = {{ file = "cells.csv", column = "fixed_head == 1" }}
value = {{ file = "cells.csv", column = "head_m" }}

[data]
file = "cells.csv"

[[experiment]]
source = {{ file = "cells.csv", column = "(recharge_m3s + well_m3s + river_m3s) / 250^2" }}
"""


def write_inputs(cells, folder):
    """The active cells as a mesh, and a table without the conductivity or the transmissivity."""
    centres = np.column_stack([cells["x_m"], cells["y_m"]])
    corners = centres[:, None] + SIDE / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    points, quads = np.unique(corners.reshape(-1, 2), axis=0, return_inverse=True)
    write_mesh(folder / "aquifer.vtu", np.pad(points, ((0, 0), (0, 1))), quads.reshape(-1, 4))
    known = ("x_m", "y_m", "head_m", "recharge_m3s", "well_m3s", "river_m3s", "fixed_head")
    write_table(folder / "cells.csv", {name: cells[name] for name in known})
    return centres


def fit(cells, folder, per):
    """The rms error of ln T over the triangles, and the rms misfit of the heads in metres."""
    centres = write_inputs(cells, folder)
    (folder / "problem.toml").write_text(PROBLEM.format(per=per))
    result = matrixid.identify(matrixid.load(folder / "problem.toml"))
    result.save(folder / per, report=False)
    assert result.converged
    middles = result.Q.function_space.tabulate_dof_coordinates()[:, :2]
    parents = abs(middles[:, None] - centres).max(axis=2).argmin(axis=1)
    errors = np.log(result.Q.x.array[::4] / cells["T_m2s"][parents])
    residuals = np.genfromtxt(folder / per / "fit.csv", delimiter=",", names=True)["residual"]
    return np.sqrt(np.mean(errors**2)), np.sqrt(np.mean(residuals**2))


def test_the_map_beats_a_uniform_fit(shared, tmp_path):
    source = shared / "data" / "freyberg_mf6" / "cells.csv"
    cells = np.genfromtxt(source, delimiter=",", names=True)
    (error, misfit), uniform = (fit(cells, tmp_path, per) for per in ("cell", "domain"))
    print(f"ln T: {error:.3f}, uniform {uniform[0]:.3f}; heads: {misfit:.3f} m, {uniform[1]:.3f} m")
    # No uniform T has a smaller error than the spread, nor should any fit lose to the mean head.
    assert error < np.log(cells["T_m2s"]).std() <= uniform[0]
    assert uniform[1] < cells["head_m"].std()
    assert misfit < uniform[1] / 4
