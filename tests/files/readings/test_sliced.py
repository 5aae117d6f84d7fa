"""Fields that the ranks read in slices give the problem that one rank reads. Run as a script."""

import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import h5py
import meshio
import numpy as np
import pytest
from inputs import SQUARE
from mesh_support import triangles, write
from ranks import run_on_ranks

from matrixid import InputError, Readings
from matrixid.files.fingerprint import fingerprint
from matrixid.files.load import load
from matrixid.files.meshes import sliced
from matrixid.missing import SENTINELS, without_marks
from matrixid.missing.tally import Tally

WORLD, ONE = MPI.COMM_WORLD, MPI.COMM_SELF
CUBE = "[mesh]\nbox = [[0, 0, 0], [1, 1, 1]]\ncells = 2\n"
FINE = SQUARE.replace("4", "12")
FROM_DATA = '[[boundary]]\nvalue = "data"\n'
PAIR = '[[experiment]]\nname = "a"\n[[experiment]]\nname = "b"\n'
#: Each problem's body, its file, its other keys, and words that a note or the error must have.
SLICED = {
    "plain": (SQUARE, "plain", "", "taken for u"),
    "outside": (SQUARE.replace("[1, 1]", "[0.5, 1]"), "plain", "", "36 of 81 points lie outside"),
    "coarser": (FINE, "plain", FROM_DATA, "taken for u"),
    "cells": (SQUARE, "plain", 'columns = { u = "rain" }', "'rain' was taken"),
    "marks": (SQUARE, "marks", "missing = 7", "3 value(s) of -9999,"),
    "masked": (SQUARE, "marks", "", "2 masked"),
    "twins": (SQUARE, "twins", PAIR, "identical readings"),
    "mirrored": (SQUARE, "mirrored", PAIR, ""),
    "half empty": (SQUARE, "half", "", "taken for u"),
    "tagged": (CUBE, "dolfinx", "", "taken for u"),
    "tags": (CUBE, "dolfinx", 'columns = { u = "cells" }', "'cells' was taken"),
    "empty": (SQUARE, "empty", "", "All its values"),
    "infinite": (SQUARE, "infinite", "", "has infinite values"),
    "unnamed": (SQUARE, "twins", 'columns = { u = "head" }', "no array 'head'"),
    "flat": (CUBE, "plain", "", "is 2D, but the mesh is 3D"),
    "apart": (SQUARE.replace("[0, 0]", "[2, 2]").replace("1", "3"), "plain", "", "hardly meets"),
}
#: What rank 0 must mend or explain.
WHOLE = {
    "unused": (SQUARE, "unused", "", "taken for u"),
    "twice": (SQUARE, "twice", 'columns = { u = "rain" }', "'rain' was taken"),
    "inline": (SQUARE, "inline", "", "taken for u"),
    "curved": (SQUARE, "curved", "", "curved surface"),
    "stray": (SQUARE, "stray", "", "refers to vertex 81"),
    "short": (SQUARE, "short", "", "has 80 rows"),
    "lost": (SQUARE, "lost", "", "is missing"),
}
#: How the readings' fingerprints begin in stored checkpoints.
STORED = {"plain": "24a81face5", "coarser": "c8c8874371", "cells": "3ae27af2c0"}


def write_files(folder):
    points, cells = triangles(8)
    u, rain = points[:, 0] + points[:, 1] ** 2 / 4, np.arange(len(cells)) / 8

    def field(name, points=points, cells=cells, by_cell=None, **arrays):
        by_cell = None if by_cell is None else {"rain": [by_cell]}
        data = {"point_data": arrays or {"u": u}, "cell_data": by_cell}
        write(folder / f"{name}.xdmf", points, [("triangle", cells)], **data)

    def changed(rows, values):
        result = u.copy()
        result[rows] = values
        return result

    field("plain", by_cell=rain, u=u, flux=points)
    marked = changed([0, 26, 27, 50, 80], [-9999, -9999, -9999, 7, 9.97e36])
    field("marks", u=marked, valid=1 * (np.arange(81) % 60 != 10))
    field("twins", a=u, b=u)
    field("mirrored", a=u, b=u[::-1])
    field("half", u=changed(slice(40), np.nan))
    field("empty", u=np.nan * u)
    field("infinite", u=changed(80, np.inf))
    field("unused", cells=cells[(cells != 80).all(axis=1)])
    field("twice", cells=[*cells, cells[0, ::-1]], by_cell=[*rain, 5.0])
    field("curved", points + points[:, [2, 2, 0]] ** 2)
    field("stray", cells=[*cells, [0, 1, 81]])
    for name in ("short", "lost"):
        field(name)
    with h5py.File(folder / "short.h5", "a") as file:
        del file["data2"]
        file["data2"] = u[1:]
    (folder / "lost.h5").unlink()
    meshio.write(folder / "inline.xdmf", meshio.read(folder / "half.xdmf"), data_format="XML")

    mesh = dolfinx.mesh.create_unit_cube(ONE, 3, 3, 3)
    mesh.topology.create_connectivity(2, 3)
    with dolfinx.io.XDMFFile(ONE, folder / "dolfinx.xdmf", "w") as file:
        file.write_mesh(mesh)
        for name, dim in (("cells", 3), ("facets", 2)):
            found = np.arange(1, mesh.topology.index_map(dim).size_local, dtype=np.int32)
            tags = dolfinx.mesh.meshtags(mesh, dim, found, found % 7)
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)), name="u")
        for time in (0.0, 1.0):
            function.interpolate(lambda x, t=time: t * x[0] + x[1] * x[2])
            file.write_function(function, time)
    for name, (body, file, keys, _) in (SLICED | WHOLE).items():
        (folder / f"{name}.toml").write_text(f'{body}[data]\nfile = "{file}.xdmf"\n{keys}')


def described(path, comm):
    """The error; or the notes, the fingerprint and the rows in their order."""
    try:
        problem = load(path, comm)
    except InputError as error:
        return {"said": str(error)}
    listed = [each.readings for each in problem.experiments if isinstance(each.readings, Readings)]
    tables = [np.column_stack([each.points, each.values]) for each in listed]
    rows = [np.concatenate(comm.allgather(each)).tobytes() for each in tables]
    return {"said": repr(problem.notes), "rows": rows, **fingerprint(problem)}


def record_reads(patch):
    """For each dataset, the share of its rows that this rank goes on to read."""
    shares = {}

    def recording(method):
        def read(dataset, *arguments, **options):
            rows = method(dataset, *arguments, **options)
            shares[dataset.name] = shares.get(dataset.name, 0) + len(rows) / len(dataset)
            return rows

        return read

    for name in ("__getitem__", "__array__"):
        patch.setattr(h5py.Dataset, name, recording(getattr(h5py.Dataset, name)))
    return shares


def compare_problems(folder):
    if WORLD.rank == 0:
        write_files(folder)
    WORLD.barrier()
    for name, (*_, words) in (SLICED | WHOLE).items():
        alone = described(folder / f"{name}.toml", ONE)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sliced, "FEWEST_CELLS", 0)
            shares = record_reads(patch)
            assert described(folder / f"{name}.toml", WORLD) == alone, name
        assert words in alone["said"], alone["said"]
        assert ("identical" in alone["said"]) == (name == "twins")
        if name in SLICED:
            assert len(shares) >= 3, name
            assert list(shares.values()) == pytest.approx([1 / WORLD.size] * len(shares), abs=0.02)
        if name in STORED:
            assert alone["the readings"].startswith(STORED[name]), name


def hard_array(rng):
    """Smooth or shuffled values of any size, with sentinels beyond, within and at their ends."""
    count, mark = rng.choice([1, 3, 8, 14, 60, 300]), rng.choice(SENTINELS)
    level, width = rng.choice([0, 293, mark]), rng.choice([0, 1e-3, 1, abs(mark), 1e17])
    values = level + width * np.sort(rng.normal(size=count)).round(rng.choice([1, 9]))
    values = rng.permutation(values) if rng.random() < 0.3 else values
    for each in rng.choice([mark, mark, -9999, 0, 7, np.nan, 3e36, -4e25], rng.integers(4)):
        values[rng.integers(count, size=rng.integers(1, 4))] = each
    return values


def compare_marks():
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(150):
        values, alone, together = hard_array(rng), [], []
        cuts = np.sort(rng.integers(len(values) + 1, size=WORLD.size - 1))  # some shares are empty
        expected = np.split(without_marks(values, [7], notes=alone), cuts)[WORLD.rank]
        share = np.split(values, cuts)[WORLD.rank]
        found = without_marks(share, [7], notes=together, comm=WORLD)
        assert np.array_equal(found, expected, equal_nan=True) and together == alone
        kinds |= set(map(type, alone))
        if not np.isnan(values).any():
            assert Tally.of(share, WORLD).quantile(0.8) == np.quantile(values, 0.8)
    assert len(kinds) == 2  # sure marks and doubtful ones


def test_three_ranks_read_a_third_each_and_agree_with_one(tmp_path):
    run_on_ranks(__file__, tmp_path, ranks=3)


if __name__ == "__main__":
    compare_problems(Path(sys.argv[1]))
    compare_marks()
