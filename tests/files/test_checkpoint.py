"""A checkpoint holds arrays in input order, and knows the inputs that it came from."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from zipfile import ZipFile

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from ranks import run_on_ranks

from matrixid import (
    Boundary,
    Coefficient,
    Data,
    Experiment,
    Group,
    InputError,
    Penalty,
    Problem,
    Readings,
    Solver,
    Well,
)
from matrixid.files import checkpoint
from matrixid.files.fingerprint import fingerprint
from matrixid.inverse.records import Snapshot


def meshes(comm):
    return {
        "square": dolfinx.mesh.create_unit_square(comm, 7, 5),
        "cube": dolfinx.mesh.create_unit_cube(comm, 3, 2, 4),
        "two cells": dolfinx.mesh.create_unit_square(comm, 1, 1),
    }


def positions(mesh):
    """A snapshot whose rows tell where they belong."""
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    space = dolfinx.fem.functionspace(mesh, ("P", 1))
    centres = mesh.geometry.x[mesh.geometry.dofmaps[0][cells]].mean(axis=1)
    vertices = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
    arrays = {"dyad": centres[:, :, None] * centres[:, None], "left": centres[:, 0] < 0.51}
    return Snapshot(arrays, {"x": vertices}, {"weight": 0.1 + 0.2, "best": np.inf, "n": [1, 2]})


def problem_on(mesh, **changes):
    state = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1)))
    state.interpolate(lambda x: x[0] + 2 * x[1] + 1)
    left = dolfinx.mesh.locate_entities_boundary(mesh, mesh.topology.dim - 1, lambda x: x[0] < 1e-9)
    points = np.full((2, mesh.geometry.dim), 0.5)
    first = Experiment("a", source=ufl.SpatialCoordinate(mesh)[0], readings=state)
    second = Experiment("b", wells=[Well(points[0], 1.0)], readings=Readings(points, [1.0, 2.0]))
    return Problem(
        mesh,
        [first, replace(second, **changes)],
        boundary=[Boundary("left", value=lambda x: x[1])],
        groups=[Group("left", mesh.topology.dim - 1, left)],
    )


def write_all(folder, comm):
    for name, mesh in meshes(comm).items():
        checkpoint.write(positions(mesh), mesh, fingerprint(problem_on(mesh)), folder / name)


def read_all(folder, comm):
    for name, mesh in meshes(comm).items():
        found = checkpoint.read(mesh, fingerprint(problem_on(mesh)), folder / name)
        expected = positions(mesh)
        assert found.scalars == expected.scalars
        assert np.array_equal(found.cells["left"], expected.cells["left"])
        np.testing.assert_allclose(found.cells["dyad"], expected.cells["dyad"], atol=1e-14)
        np.testing.assert_allclose(found.vertices["x"], expected.vertices["x"], atol=1e-14)


def test_any_number_of_ranks_reads_what_another_wrote(tmp_path):
    write_all(tmp_path / "by 1", MPI.COMM_SELF)
    run_on_ranks(__file__, tmp_path, ranks=3)
    read_all(tmp_path / "by 3", MPI.COMM_SELF)


def test_each_change_of_input_is_refused_by_name(tmp_path):
    mesh = meshes(MPI.COMM_SELF)["square"]
    problem = problem_on(mesh)
    checkpoint.write(positions(mesh), mesh, fingerprint(problem), tmp_path)
    crossed = dolfinx.mesh.create_unit_square(
        MPI.COMM_SELF, 7, 5, diagonal=dolfinx.mesh.DiagonalType.left
    )
    changed = {
        "the mesh": problem_on(crossed),
        "the boundary": replace(problem, boundary=[Boundary("left", value=lambda x: 2 * x[1])]),
        "the experiments": problem_on(mesh, source=1e-9),
        "the readings": problem_on(mesh, readings=Readings(np.full((2, 2), 0.5), [1, 2 + 1e-12])),
        "the coefficient": replace(problem, coefficient=Coefficient(bounds=(0.1, 10))),
        "the penalty": replace(problem, penalty=Penalty(weight=1e-3)),
        "the noise": replace(problem, data=Data(noise="1%")),
        "the solver": replace(problem, solver=Solver(method="relaxed-gradient")),
        "the input files": replace(problem, inputs={"prior.vtu": "00"}),
    }
    for part, other in changed.items():
        with pytest.raises(InputError, match=f"Changed since: {part}[a-z ]*\\. Restore"):
            checkpoint.read(mesh, fingerprint(other), tmp_path)
    assert fingerprint(replace(problem, solver=Solver(max_iterations=9))) == fingerprint(problem)


def test_a_damaged_or_later_checkpoint_is_refused(tmp_path):
    mesh, path = meshes(MPI.COMM_SELF)["square"], tmp_path / checkpoint.NAME
    checkpoint.write(positions(mesh), mesh, {}, tmp_path)
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 3] ^= 1
    for damaged in (b"", whole[: len(whole) // 2], flipped):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            checkpoint.read(mesh, {}, tmp_path)
    with ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": checkpoint.FORMAT + 1}))
    with pytest.raises(InputError, match="later matrixid"):
        checkpoint.read(mesh, {}, tmp_path)


def test_pickled_arrays_are_refused(tmp_path):
    mesh = meshes(MPI.COMM_SELF)["two cells"]
    checkpoint.write(positions(mesh), mesh, {}, tmp_path)
    with ZipFile(tmp_path / checkpoint.NAME, "a") as archive, archive.open("cells/x.npy", "w") as x:
        np.save(x, np.array([print, print]), allow_pickle=True)
    with pytest.raises(InputError, match="damaged"):
        checkpoint.read(mesh, {}, tmp_path)


if __name__ == "__main__":
    read_all(Path(sys.argv[1]) / "by 1", MPI.COMM_WORLD)
    write_all(Path(sys.argv[1]) / "by 3", MPI.COMM_WORLD)
