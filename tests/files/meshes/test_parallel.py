"""Several ranks hold the same mesh, numbering, groups and arrays as one. Run as a script."""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from mesh_support import corners, grid, in_input_order, measure, triangles, write
from ranks import run_on_ranks

from matrixid import InputError
from matrixid.files.meshes import read_mesh, sliced
from matrixid.meshing import box, disc
from matrixid.meshing.survey import Survey

WORLD, ONE = MPI.COMM_WORLD, MPI.COMM_SELF


@pytest.mark.parametrize("ranks", [3, pytest.param(2, marks=pytest.mark.slow)])
def test_ranks_agree_with_one_rank(tmp_path, ranks):
    assert run_on_ranks(__file__, tmp_path, ranks=ranks) == "agreed\n"


def places(mesh, dim, entities=None):
    return {frozenset(map(tuple, each)) for each in corners(mesh, dim, entities).tolist()}


def compare(make):
    whole, part = make(ONE), make(WORLD)
    for own, everything in zip(in_input_order(part.mesh), in_input_order(whole.mesh), strict=True):
        assert own.items() <= everything.items()
        assert set().union(*WORLD.allgather(set(own))) == set(everything)
    assert (part.notes, part.elevation, part.files) == (whole.notes, whole.elevation, whole.files)
    pairs = zip([*part.groups, *part.zones], [*whole.groups, *whole.zones], strict=True)
    for own, group in pairs:
        assert (own.name, own.dim, own.number) == (group.name, group.dim, group.number)
        expected = places(whole.mesh, group.dim, group.entities) & places(part.mesh, own.dim)
        assert places(part.mesh, own.dim, own.entities) == expected
    rows = np.argsort(whole.mesh.topology.original_cell_index)
    rows = rows[part.mesh.topology.original_cell_index]
    assert part.cell_arrays == whole.cell_arrays
    for name, values in whole.cell_data.items():
        np.testing.assert_array_equal(part.cell_function(name).x.array, values[rows].ravel())
    cells = part.mesh.topology.index_map(part.mesh.topology.dim)
    assert WORLD.allreduce(cells.num_ghosts) or cells.size_local in (0, cells.size_global)
    return part


def dolfinx_file(path, mesh):
    """With tags on cells and on inner and outer facets, and a cell array."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    with dolfinx.io.XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        for name, d in (("cells", dim), ("facets", dim - 1)):
            found = dolfinx.mesh.locate_entities(mesh, d, lambda x: x[0] < 0.8)
            values = 3 * dolfinx.mesh.compute_midpoints(mesh, d, found)[:, 1] + 0.01
            tags = dolfinx.mesh.meshtags(mesh, d, found, values.astype(np.int32))
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
        k = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)), name="k")
        k.x.array[:] = np.sin(np.arange(len(k.x.array)))
        file.write_function(k)


def write_files(folder):
    points, hexes = grid(3, dim=3)
    tags = {"tag": [np.arange(27) % 2, np.full(27, 5)]}
    write(
        folder / "hex.vtu", points, [("hexahedron", hexes), ("quad", hexes[:, :4])], cell_data=tags
    )
    points, cells = triangles(4)
    write(folder / "one.vtu", points, [("triangle", cells[:1])], cell_data={"tag": [[4]]})
    tags = {"tag": [np.arange(len(cells)) % 3], "proc": [np.arange(len(cells)) % 2]}
    write(folder / "high.xdmf", points + 5, [("triangle", cells)], cell_data=tags)
    write(folder / "unused.xdmf", points, [("triangle", cells[4:])])
    write(folder / "twice.xdmf", points, [("triangle", [*cells, cells[9]])])
    write(folder / "degenerate.xdmf", points, [("triangle", [*cells, [0, 1, 2]])])
    write(folder / "curved.xdmf", points + points[:, [2, 2, 0]] ** 2, [("triangle", cells)])
    apart = [("triangle", np.arange(cells.size).reshape(-1, 3))]
    write(folder / "duplicate.xdmf", points[cells.ravel()], apart)
    beside = np.vstack([points, points / 20 + [1, 0.05, 0]])
    write(folder / "touch.xdmf", beside, [("triangle", [*cells, *cells + len(points)])])
    (folder / "truncated.xdmf").write_text("<Xdmf>")
    dolfinx_file(folder / "2d.xdmf", dolfinx.mesh.create_unit_square(ONE, 6, 6))
    dolfinx_file(folder / "3d.xdmf", dolfinx.mesh.create_unit_cube(ONE, 3, 3, 3))


def main(folder):
    if WORLD.rank == 0:
        write_files(folder)
    WORLD.barrier()
    for cells in ([1, 1], [5, 4], [1, 1, 1], [3, 2, 4]):
        compare(lambda comm, n=cells: box([[0] * len(n), [1] * len(n)], comm, cells=n))
    wells = Survey(sensors=np.array([[0.1, 0.2], [0.5, 0.2]]))
    compare(lambda comm: disc([0, 0], 1, comm, size=1, survey=None if comm.rank else wells))
    compare(lambda comm: box([[0, 0, 0], [1, 1, 1]], comm, size=0.9))

    for name in ("hex.vtu", "one.vtu", "unused.xdmf", "twice.xdmf"):
        compare(lambda comm, name=name: read_mesh(folder / name, comm))
    for name in ("2d.xdmf", "3d.xdmf", "high.xdmf"):
        assert sliced.read_sliced(folder / name, WORLD, np.inf) is not None
        part = compare(lambda comm, name=name: read_mesh(folder / name, comm))
        assert len(part.zones) >= 3
    for cause in ("degenerate", "curved", "duplicate", "touch", "truncated"):
        with pytest.raises(InputError, match=f"xdmf: .*{cause}"):
            read_mesh(folder / f"{cause}.xdmf", WORLD)

    # The pieces that DOLFINx writes, with their ghost cells, are joined again.
    with dolfinx.io.VTKFile(WORLD, folder / "pieces.pvd", "w") as file:
        file.write_mesh(dolfinx.mesh.create_unit_square(WORLD, 4, 4))
    WORLD.barrier()
    joined = read_mesh(next(folder.glob("*.pvtu")), ONE)
    assert (measure(joined.mesh), len(joined.mesh.geometry.x)) == (pytest.approx(1), 25)
    if WORLD.rank == 0:
        print("agreed")


if __name__ == "__main__":
    globals()["monkeypatch"].setattr(sliced, "FEWEST_CELLS", 0)
    main(Path(sys.argv[1]))
