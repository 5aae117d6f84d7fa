"""Where each boundary condition holds. Later conditions override earlier ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError, suggest
from matrixid.fem.fields import at_points
from matrixid.fem.grid import Grid
from matrixid.fem.regions import FINE, Patch, Surface
from matrixid.parallel import agreed, total
from matrixid.problem import Boundary, Group, Problem

#: A patch whose area is changed by more than this share gets a warning.
_NOTICEABLE = 0.05
#: Facets whose normals have a smaller cosine lie on different faces of the body.
_SAME_FACE = 0.5


@dataclass(frozen=True, eq=False)
class Condition:
    """A boundary with the `patch` that is left to it, and the other entities that it fixes."""

    boundary: Boundary
    name: str
    patch: Patch
    inner: Sequence[Group] = ()


@dataclass(frozen=True, eq=False)
class _Selection:
    """Each facet's selected share, and its `FINE` samples if that is a part."""

    shares: NDArray
    samples: dict[int, NDArray]
    inner: list[Group]


class Patches:
    """Places the conditions of a problem's experiments. All calls are collective."""

    def __init__(self, grid: Grid, problem: Problem) -> None:
        self._grid, self._problem, self.surface = grid, problem, Surface(grid)
        self.warnings: list[str] = []
        self._selections: dict[Boundary, _Selection] = {}
        self._placed: dict[tuple[Boundary, ...], list[Condition]] = {}

    def place(self, own: Sequence[Boundary], label: str) -> list[Condition]:
        """The problem's conditions, then an experiment's own, then any far field."""
        boundaries = (*self._problem.boundary, *own)
        if boundaries not in self._placed:
            self._placed[boundaries] = [*self._in_order(boundaries, len(own), label), *self._far]
        return self._placed[boundaries]

    def _in_order(self, boundaries: Sequence[Boundary], own: int, label: str) -> list[Condition]:
        for each in boundaries:
            if each not in self._selections:
                self._selections[each] = self._select(each, label)
        selections = [self._selections[each] for each in boundaries]
        cut = np.array(sorted({f for each in selections for f in each.samples}), dtype=int)
        free, free_samples = np.ones(len(self.surface.areas), bool), np.ones((len(cut), FINE), bool)
        free[cut] = False
        conditions, names = list[Condition](), [_named(each) for each in boundaries]
        for k, (boundary, selection) in reversed(
            list(enumerate(zip(boundaries, selections, strict=True)))
        ):
            covered = np.repeat(selection.shares[cut, None] == 1, FINE, axis=1)
            for facet, samples in selection.samples.items():
                covered[np.searchsorted(cut, facet)] = samples
            inside, covered = free & (selection.shares == 1), covered & free_samples
            free, free_samples = free & ~inside, free_samples & ~covered
            inside[cut[covered.all(axis=1)]] = True
            partly = covered.any(axis=1) & ~covered.all(axis=1)
            counts = total(self._grid.comm, [inside.sum(), partly.sum(), len(selection.inner)])
            patch = Patch(
                self.surface, np.flatnonzero(inside), cut[partly], covered[partly], not counts[1]
            )
            if counts.any():
                name = names[k] + f" (entry {k + 1})" * (names[k] in [c.name for c in conditions])
                conditions.append(Condition(boundary, name, patch, selection.inner))
            elif not own or k >= len(boundaries) - own:  # An experiment may replace a shared one.
                self.warnings.append(
                    f"{label}: the condition on {_named(boundary)} has no effect, because later "
                    "ones override all of it. List general conditions first, and local ones last."
                )
        return conditions[::-1]

    @cached_property
    def _is_far(self) -> NDArray:
        """The facets at infinity: all of an unbounded body's, but a half-space's top."""
        kind, normals = self._problem.unbounded, self.surface.normals
        if kind == "half-space":
            return normals[:, -1] < 1 - 1e-6
        on_axis = self._problem.axisymmetric & (self.surface.corners[..., 0] == 0).all(axis=1)
        return np.full(len(normals), kind is not None) & ~on_axis

    @cached_property
    def _far(self) -> list[Condition]:
        if self._problem.unbounded is None:
            return []
        none = np.empty(0, dtype=int)
        patch = Patch(
            self.surface, np.flatnonzero(self._is_far), none, np.empty((0, FINE), bool), True
        )
        return [Condition(Boundary(value=self._problem.equation.ambient), "the far field", patch)]

    def _select(self, boundary: Boundary, label: str) -> _Selection:
        found = _Selection(np.zeros(len(self.surface.areas)), {}, [])
        for place in boundary.where if isinstance(boundary.where, tuple) else [boundary.where]:
            if isinstance(place, str | int) and place != "all":
                place = find_group(self._problem.groups, place, self._grid.dim, label)  # type: ignore[arg-type]
            if callable(place):
                part = self._by_test(place, boundary, label)
            elif isinstance(place, Group):
                part = self._by_group(place, boundary, label)
            else:
                part = _Selection(1.0 * ~self._is_far, {}, [])
            if not total(self._grid.comm, part.shares @ ~self._is_far + len(part.inner)):
                raise InputError(
                    f"{label}: {_named(Boundary(place, value=0))} holds no facet of the boundary. "
                    "Name a part of the boundary, or a condition that points on it meet."
                )
            np.maximum(found.shares, part.shares * ~self._is_far, out=found.shares)
            found.samples.update({f: s | found.samples.get(f, s) for f, s in part.samples.items()})
            found.inner.extend(part.inner)
        samples = {f: s for f, s in found.samples.items() if 0 < found.shares[f] < 1}
        return _Selection(found.shares, samples, found.inner)

    def _by_group(self, group: Group, boundary: Boundary, label: str) -> _Selection:
        grid, inner = self._grid, group
        if group.dim == grid.dim - 1:
            chosen = np.isin(grid.boundary, group.entities)
            owned = grid.mesh.topology.index_map(group.dim).size_local
            rest = np.setdiff1d(group.entities[group.entities < owned], grid.boundary)
            inner = Group(group.name, group.dim, rest)
        else:
            marked = grid.marked(grid.entity_vertices(group.dim, group.entities))
            chosen = grid.vertices.spread(marked)[self.surface.vertices].all(axis=1)
            chosen &= group.dim < grid.dim
        count = total(grid.comm, len(inner.entities))
        if boundary.value is None and count and group.dim == grid.dim - 1:
            raise InputError(
                f"{label}: group {group.name!r} has {count:,.0f} facets inside the body, where "
                "only a value can be fixed. Leave them out of it, or give a source there."
            )
        return _Selection(1.0 * chosen, {}, [inner] if count and boundary.value is not None else [])

    def _by_test(self, test: Any, boundary: Boundary, label: str) -> _Selection:
        """A value is fixed on whole facets, by their midpoints. An inflow follows the outline."""
        surface, comm, everywhere = self.surface, self._grid.comm, np.arange(len(self._is_far))

        def passes(points: NDArray) -> NDArray:
            flat = points.reshape(-1, self._grid.dim)
            with agreed(comm):
                return at_points(test, flat, f"{label}: where").reshape(points.shape[:-1]) != 0

        midpoints = passes(surface.corners.mean(axis=1))
        try:
            shares = passes(surface.points(everywhere, surface.count)).mean(axis=1)
        except InputError:  # It was written for the midpoints alone.
            shares = 1.0 * midpoints
        shares[midpoints & (shares == 0)] = 1
        # A tolerance, as in x < 0.01, also catches a strip of the neighbouring faces.
        meant = np.where(self._around_an_edge(midpoints), 0, shares)
        if boundary.value is not None:
            meant = 1.0 * midpoints
        wanted, used = total(comm, [shares @ surface.areas, meant @ surface.areas])
        if used and abs(used / wanted - 1) > _NOTICEABLE:
            self.warnings.append(
                f"{label}: the mesh's facets do not follow the outline of {_named(boundary)}, so "
                f"the condition acts on an area of {used:.4g}, not {wanted:.4g}. Make the mesh "
                "follow the patch, or refine it there."
            )
        cut = np.flatnonzero((meant > 0) & (meant < 1))
        samples = passes(surface.points(cut, FINE)) if total(comm, len(cut)) else ()
        return _Selection(meant, dict(zip(cut.tolist(), samples, strict=True)), [])

    def _around_an_edge(self, chosen: NDArray) -> NDArray:
        """The other facets that touch the chosen ones, but only from another face of the body."""
        surface, vertices = self.surface, self._grid.vertices
        normals = np.zeros((vertices.local, self._grid.dim))
        np.add.at(normals, surface.vertices[chosen], surface.normals[chosen, None])
        normals = vertices.spread(vertices.collect(normals))[surface.vertices]
        lengths = np.linalg.norm(normals, axis=2)
        alike = np.einsum("fvd,fd->fv", normals, surface.normals) > _SAME_FACE * lengths
        return ~chosen & lengths.any(axis=1) & ~alike.any(axis=1)


def find_group(groups: Sequence[Group], key: str | int, dim: int, label: str) -> Group:
    """The group with this name or number. Of several, facets come before other entities."""
    matches = [each for each in groups if each.name == key]
    matches = matches or [each for each in groups if str(each.number) == str(key)]
    if not matches:
        names = ["all", *(each.name for each in groups)]
        raise InputError(f"{label}: the mesh has no group {key!r}. {suggest(str(key), names)}")
    return min(matches, key=lambda each: each.dim != dim - 1)


def _named(boundary: Boundary) -> str:
    places = boundary.where if isinstance(boundary.where, tuple) else [boundary.where]
    texts = (getattr(each, "name", None) or getattr(each, "text", each) for each in places)
    return " and ".join("a function's `where`" if callable(t) else repr(t) for t in texts)
