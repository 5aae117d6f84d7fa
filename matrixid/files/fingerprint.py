"""Checksums of a problem's parts, the same on any number of ranks."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx.fem import Constant, Function
from dolfinx.mesh import Mesh, entities_to_geometry
from numpy.typing import NDArray
from ufl.corealg.traversal import pre_traversal

from matrixid.fem.grid import cell_keys
from matrixid.problem import Equation, Group, Parameter, Problem, Readings, Series
from matrixid.problem.binding import reference_box
from matrixid.problem.checks import settle
from matrixid.problem.readings import COLUMNS
from matrixid.problem.symbols import arguments, constants, signature

#: A function of time is known by its values at these times, which cover any unit's usual range.
_PROBE_TIMES = (0.0, *np.geomspace(1e-9, 1e9, 145))


def fingerprint(problem: Problem) -> dict[str, str]:
    """A checksum for each part that decides the answer, by a name that users know. Collective.

    The iteration limit is left out, so that a run that has reached it can go on.
    """
    solver, steps = replace(problem.solver, max_iterations=None), ("alpha", "beta", "gamma")
    terms = {name: getattr(solver, name) for name in steps}
    samples: dict[str, Any] = {
        name: [term(m) for m in (1, 2, 10, 1000)] for name, term in terms.items() if callable(term)
    }
    penalty = problem.penalty
    if penalty is not None and penalty.kind == "smooth":  # Format 1 had it as the default.
        penalty = copy(penalty)
        settle(penalty, kind="auto")
    parts: dict[str, Any] = {
        "the mesh": (problem.mesh, problem.groups, problem.zones),
        "the boundary conditions": problem.boundary,
        "the experiments": [replace(each, readings=None) for each in problem.experiments],
        "the readings": [each.readings for each in problem.experiments],
        "the coefficient settings": problem.coefficient,
        "the penalty": penalty,
        "the noise settings": problem.data,
        "the solver settings": replace(solver, **samples),
    }
    describe = _Describer(problem)
    # Format 1 knew neither part, so each counts only where it is given.
    if describe(problem.equation) != describe(Equation()) or problem.parameters:
        parts["the equation and its parameters"] = (problem.equation, problem.parameters)
    if problem.axisymmetric or problem.unbounded:
        parts["the mesh"] += (problem.axisymmetric, problem.unbounded)
    sums = {name: hashlib.sha256(repr(describe(part)).encode()) for name, part in parts.items()}
    # The problem file counts by its meaning, and other files by their bytes, wherever they lie.
    files = sorted(sha for name, sha in problem.inputs.items() if not name.endswith(".toml"))
    sums["the input files"] = hashlib.sha256(repr(files).encode())
    return {name: each.hexdigest() for name, each in sums.items()}


class _Describer:
    """Turns any part of a problem into nested lists of plain values."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.mesh, self.comm = problem, problem.mesh, problem.mesh.comm
        self.names = {id(constant): name for name, constant in constants(problem).items()}
        low, high = reference_box(self.mesh, bool(problem.unbounded))
        lattice = np.indices((11, 11, 11)).reshape(3, -1).T / 10
        self.probes = np.unique(low * (1 - lattice) + high * lattice, axis=0).T

    def __call__(self, part: Any) -> Any:
        match part:
            case None | str():
                return part
            case Real():
                return float(part)
            case Mesh():
                return self._mesh()
            case Group():
                return [part.name, part.dim, self._group(part)]
            case Readings():
                return self._readings(part)
            case Function():
                # Single precision, since a computed Function's last digits depend on the ranks.
                owned = part.x.array[: part.x.index_map.size_local * part.x.block_size]
                return _sum_rows(self.comm, owned.astype(np.float32))
            case Constant():  # one that stands for t or a parameter changes during a run
                return self.names.get(id(part), part.value.tolist())
            case Parameter():
                return [part.start, part.sigma, part.per]
            case Series():
                return _sum_rows(MPI.COMM_SELF, np.arange(len(part.times)), part.times, part.values)
            case ufl.Form():
                return [[i.integral_type(), self(i.integrand())] for i in part.integrals()]
            case ufl.core.expr.Expr():
                return list(self._expression(part))
            case Mapping():
                return sorted((key, self(value)) for key, value in part.items())
            case np.ndarray():
                return self(part.tolist())
            case list() | tuple():
                return [self(each) for each in part]
        if callable(part):
            return getattr(part, "text", None) or self._sample(part)
        if is_dataclass(part):
            # Leaving out defaults keeps checkpoints valid when a later version adds a setting.
            given = ((each, getattr(part, each.name)) for each in fields(part))
            described = ((each, self(value)) for each, value in given)
            return [(each.name, value) for each, value in described if value != each.default]
        return repr(part)

    def _mesh(self) -> list[int]:
        geometry, cells = self.mesh.geometry, cell_keys(self.mesh)
        keys, owned = np.asarray(geometry.input_global_indices), geometry.index_map().size_local
        corners = np.sort(keys[geometry.dofmaps[0][: len(cells)]], axis=1)
        vertices = _sum_rows(self.comm, keys[:owned], geometry.x[:owned])
        return [vertices, _sum_rows(self.comm, cells, corners)]

    def _group(self, group: Group) -> int:
        topology = self.mesh.topology
        topology.create_entities(group.dim)
        topology.create_connectivity(group.dim, topology.dim)
        topology.create_connectivity(topology.dim, group.dim)
        entities = np.asarray(group.entities, dtype=np.int32)
        owned = entities[entities < topology.index_map(group.dim).size_local]
        nodes = entities_to_geometry(self.mesh, group.dim, owned)
        keys = np.asarray(self.mesh.geometry.input_global_indices)
        return _sum_rows(self.comm, np.sort(keys[nodes], axis=1))

    def _readings(self, readings: Readings) -> int:
        columns = (getattr(readings, name) for name in COLUMNS)
        comm = self.comm if readings.spread else MPI.COMM_SELF
        return _sum_rows(comm, *(each for each in columns if each is not None))

    def _expression(self, expression: ufl.core.expr.Expr) -> Iterator[Any]:
        for node in pre_traversal(expression):
            if isinstance(node, Function | Constant):
                yield self(node)
            elif isinstance(node, ufl.classes.ScalarValue):
                yield node.value()
            elif isinstance(node, ufl.classes.MultiIndex):
                yield [int(i) for i in node if isinstance(i, ufl.classes.FixedIndex)]
            else:
                yield type(node).__name__

    def _sample(self, function: Callable[..., Any]) -> int | str:
        names, parameters = arguments(function, self.problem), self.problem.parameters
        x = [self.probes] if any(a.name not in names for a in signature(function)[:1]) else []
        given = {k: getattr(v, "start", v) for k, v in parameters.items() if k in names}
        moments = [{"t": t} for t in _PROBE_TIMES] if "t" in names else [{}]
        try:
            with np.errstate(all="ignore"):
                found = [function(*x, **given, **moment) for moment in moments]
                values = np.concatenate([np.asarray(f, dtype=np.float32).ravel() for f in found])
        except Exception as error:  # it need not be defined all over the bounding box
            return type(error).__name__
        return _sum_rows(MPI.COMM_SELF, np.arange(len(values)), values)


def _sum_rows(comm: MPI.Comm, *columns: NDArray) -> int:
    """A checksum of rows that depends neither on their order nor on which rank holds them."""
    table = np.column_stack(columns).astype(float) + 0.0  # adding zero turns −0 into 0
    table[np.isnan(table)] = np.nan
    mixed = np.zeros(len(table), dtype=np.uint64)
    for column in np.ascontiguousarray(table.T).view(np.uint64):
        mixed += column
        for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # SplitMix64's multipliers
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(factor)
    return comm.allreduce(int(mixed.sum())) % 2**64
