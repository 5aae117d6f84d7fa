"""Whatever is passed to a description, it is either put in order or refused with a message."""

import dataclasses
from datetime import datetime
from fractions import Fraction
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as meshing
from hypothesis import given, settings
from hypothesis import strategies as st

import matrixid as mx

MESH = meshing.create_unit_square(MPI.COMM_SELF, 2, 2)
OTHER = meshing.create_unit_square(MPI.COMM_SELF, 3, 3)
X, SPACE = ufl.SpatialCoordinate(MESH), fem.functionspace(MESH, ("P", 1))


def tags(mesh, dim=1):
    mesh.topology.create_entities(dim)
    return meshing.meshtags(mesh, dim, np.array([0, 1], np.int32), np.array([4, 5], np.int32))


def problem(**given):
    return mx.Problem(**{"mesh": MESH, "experiments": [mx.Experiment()], **given})


def experiment(**given):
    return problem(experiments=mx.Experiment(**given))


#: Each description with sound arguments, and how it joins a problem.
SOUND = {
    mx.Boundary: ({"transfer": 1}, lambda part: problem(boundary=part)),
    mx.Coefficient: ({}, lambda part: problem(coefficient=part)),
    mx.Data: ({}, lambda part: problem(data=part)),
    mx.Equation: ({}, lambda part: problem(equation=part)),
    mx.Experiment: ({}, lambda part: problem(experiments=part)),
    mx.Group: ({"name": "a", "dim": 1, "entities": [0]}, lambda part: problem(groups=part)),
    mx.Parameter: (
        {"guess": 1},
        lambda part: problem(parameters={"a": part}, experiments=mx.Experiment(source="a")),
    ),
    mx.Penalty: ({}, lambda part: problem(penalty=part)),
    mx.Problem: ({"mesh": MESH, "experiments": [mx.Experiment()]}, lambda part: part),
    mx.Readings: ({"points": [[0, 0]], "values": [1]}, lambda part: experiment(readings=part)),
    mx.Series: (
        {"times": [0, 1], "values": [1, 2]},
        lambda part: problem(equation=mx.Equation(1), experiments=mx.Experiment(source=part)),
    ),
    mx.Solver: ({}, lambda part: problem(solver=part)),
    mx.Well: ({"at": (0, 0), "rate": 1, "radius": 0.1}, lambda part: experiment(wells=part)),
}
ARGUMENTS = [(kind, f.name) for kind in SOUND for f in dataclasses.fields(kind) if f.init]
OBJECTS = [
    *(None, True, 0, -1, 2.5, np.nan, np.inf, 10**400, 1j, Fraction(1, 2), "", "x", "1 +", b"x"),
    *(np.float32(2), np.int64(1), np.array(2.0), np.ones(2), np.eye(2), np.ones((8, 2, 2))),
    *(np.array([0, 1]), np.array([True]), np.array(["a"]), np.ma.masked, np.empty((0, 2))),
    *(object(), int, Path("a"), datetime(2024, 1, 1), range(2), {1}, {}, {"a": 1}, {1: 1}),
    *(np.sin, lambda x: x[0], lambda: 1, lambda x, t: t, mx.Series([0], [1]), mx.Parameter(1)),
    *(X, X[0], X[0] < 1, ufl.as_ufl(2.0), ufl.Identity(2), ufl.TestFunction(SPACE), X[0] * ufl.dx),
    *(fem.Function(SPACE), fem.Constant(MESH, 1.0), fem.Constant(MESH, (1.0, 2.0)), SPACE, MESH),
    *(tags(MESH), tags(MESH, 2), tags(OTHER), mx.Boundary(value=0), mx.Well((0, 0), 1)),
]
ANYTHING = st.recursive(
    st.sampled_from(OBJECTS) | st.floats() | st.integers() | st.text("xt1 <*(-.", max_size=6),
    lambda each: st.lists(each, max_size=3) | st.tuples(each, each),
    max_leaves=4,
)


def accepted(kind, name, value):
    sound, join = SOUND[kind]
    try:
        made = join(kind(**{**sound, name: value}))
    except mx.InputError as error:
        assert len(str(error)) < 300
        return False
    dataclasses.replace(made)  # what was put in order is accepted again
    return True


@pytest.mark.parametrize(("kind", "name"), ARGUMENTS)
def test_each_kind_of_object_is_accepted_or_explained(kind, name):
    for value in OBJECTS:
        accepted(kind, name, value)
    assert not accepted(kind, name, object())


@settings(max_examples=600, deadline=None, derandomize=True)
@given(st.sampled_from(ARGUMENTS), ANYTHING)
def test_any_object_is_accepted_or_explained(argument, value):
    accepted(*argument, value)


@pytest.mark.parametrize("where", [None, 1.0, True, [], [1, None], np.ones(2), X[0] < 1, {}])
def test_where_never_falls_through_to_all(where):
    with pytest.raises(mx.InputError, match="where is"):
        mx.Boundary(where, value=0)


def test_mesh_tags_select_their_facets():
    made = problem(boundary=mx.Boundary(tags(MESH), value=0), groups=tags(MESH))
    assert made.boundary[0].where.entities.tolist() == [0, 1]
    assert {group.number: group.entities.tolist() for group in made.groups} == {4: [0], 5: [1]}
    with pytest.raises(mx.InputError, match="another mesh"):
        problem(groups=tags(OTHER))


def test_masked_readings_are_missing():
    readings = mx.Readings([[0, 0], [1, 1]], np.ma.masked_equal([0, 2], 0))
    np.testing.assert_equal(readings.values, [np.nan, 2])
