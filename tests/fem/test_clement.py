"""Run as a script, this repeats its checks on the ranks that it is given."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from ranks import run_on_ranks

from matrixid import InputError
from matrixid.fem.clement import clement
from matrixid.fem.grid import Grid
from matrixid.parallel import largest, total

WORLD = MPI.COMM_WORLD


def body(n, dim=2, scale=1.0, origin=0.0):
    """An irregular unit square or cube: on a regular one, symmetry hides errors of first order."""
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    made = create(WORLD, *[n] * dim)
    x = made.geometry.x[:, :dim]
    wobble = np.sin(np.outer(x @ [137.1, 291.7, 413.3][:dim], [1, 2.3, 3.7][:dim]))
    x += (abs(x - 0.5) < 0.499) * 0.2 / n * wobble
    x[:] = origin + scale * x
    return Grid(made)


def per_cell(grid, field):
    return grid.cell_function(field(grid.centres.T))


def linear(x):
    return 1 + 2 * x[0] - 3 * x[1] + x[-1]


def smooth(x, sin=np.sin):
    return sin(2 * x[0] + 1) * sin(3 * x[1] + x[len(x) - 1])


def vertices(grid):
    return grid.x[: grid.vertices.owned].T


def errors(grid, values):
    error = grid.state_function(values) - smooth(ufl.SpatialCoordinate(grid.mesh), ufl.sin)
    forms = [fem.form(ufl.inner(e, e) * ufl.dx(degree=4)) for e in (error, ufl.grad(error))]
    return np.sqrt(total(WORLD, [fem.assemble_scalar(form) for form in forms]))


@pytest.mark.parametrize("ratio", [None, 0.75, 2.25], ids=["same", "coarser", "finer"])
@pytest.mark.parametrize("dim", [2, 3])
def test_orders_for_data_per_cell(dim, ratio):
    found, first = [], 16 if dim == 2 else 8 if ratio == 0.75 else 4
    for n in (first, 2 * first):
        grid = body(n, dim)
        data = per_cell(body(int(ratio * n), dim) if ratio else grid, smooth)
        found.append(errors(grid, clement(grid, data)))
    l2, h1 = np.log2(found[0] / found[1])
    assert l2 > (1.85 if dim == 2 else 1.7)
    assert h1 > 0.9


@pytest.mark.parametrize("theirs", [None, 3, 11])
@pytest.mark.parametrize(("dim", "scale", "origin"), [(2, 1e-6, 0), (2, 10, 5e6), (3, 1, 0)])
def test_linear_fields_are_exact_up_to_the_corners_in_any_units(dim, scale, origin, theirs):
    grid = body(4, dim, scale, origin)
    source = body(theirs, dim, scale, origin) if theirs else grid
    values = clement(grid, per_cell(source, lambda x: linear((x - origin) / scale)))
    assert (
        largest(WORLD, ~np.isclose(values, linear((vertices(grid) - origin) / scale), 0, 1e-7)) < 1
    )


def test_discontinuous_linear_data():
    grid = body(5)
    data = fem.Function(fem.functionspace(body(7).mesh, ("DG", 1)))
    data.interpolate(lambda x: linear(x[:2]))
    assert np.allclose(clement(grid, data), linear(vertices(grid)))


def test_dense_noise_is_averaged():
    grid, fine = body(4), body(64)
    noise = np.random.default_rng(WORLD.rank).normal(size=fine.cells.owned)
    assert largest(WORLD, abs(clement(grid, fine.cell_function(noise)))) < 0.5


def test_a_copy_of_the_mesh_gives_the_same_values():
    grid = body(6)
    assert np.allclose(*(clement(grid, per_cell(each, smooth)) for each in (grid, body(6))))


@pytest.mark.parametrize("smaller", [False, True], ids=["missing cells", "smaller mesh"])
def test_vertices_without_data_are_missing_and_the_rest_are_right(smaller):
    grid = body(10)
    data = per_cell(grid, lambda x: np.where(x[:2].max(axis=0) < 0.5, linear(x), np.nan))
    values = clement(grid, per_cell(body(3, scale=0.5), linear) if smaller else data)
    x, known = vertices(grid), ~np.isnan(values)
    assert known[x.max(axis=0) < 0.45].all()
    assert not known[x.max(axis=0) > 0.65].any()
    assert np.allclose(values[known & (x.min(axis=0) > 0)], linear(x)[known & (x.min(axis=0) > 0)])


def test_two_cells_are_enough():
    grid = body(1)
    values = clement(grid, per_cell(grid, lambda x: x[0]))
    x, y = vertices(grid)
    assert np.allclose(values[x == y], 0.5)
    assert np.isfinite(values).all()


def test_data_on_quadrilaterals_are_refused():
    quadrilaterals = mesh.create_unit_square(WORLD, 2, 2, mesh.CellType.quadrilateral)
    with pytest.raises(InputError, match="Interpolate it"):
        clement(body(2), fem.Function(fem.functionspace(quadrilaterals, ("DG", 0))))


def test_three_ranks():
    run_on_ranks(__file__, ranks=3, timeout=120)


if __name__ == "__main__":
    for other in (None, 3, 11):
        test_linear_fields_are_exact_up_to_the_corners_in_any_units(2, 1, 0, other)
    test_linear_fields_are_exact_up_to_the_corners_in_any_units(3, 1, 0, 3)
    test_orders_for_data_per_cell(2, 2.25)
    test_discontinuous_linear_data()
    test_dense_noise_is_averaged()
    test_a_copy_of_the_mesh_gives_the_same_values()
    test_vertices_without_data_are_missing_and_the_rest_are_right(True)
    test_two_cells_are_enough()
