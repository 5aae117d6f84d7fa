"""Named sets of mesh entities."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, MeshTags
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.parallel import largest
from matrixid.problem.checks import instance, number, refuse, settle, several, whole


@dataclass(frozen=True, eq=False)
class Group:
    """A named set of mesh entities of dimension `dim`: this rank's indices, ghosts included."""

    name: str
    dim: int
    entities: NDArray[np.int32]
    number: int | None = None

    def __post_init__(self) -> None:
        instance("name", self.name, str)
        settle(self, dim=whole("dim", self.dim), entities=_indices(self.entities))
        if self.number is not None and number("number", self.number, "a tag") % 1:
            refuse("number", self.number, "a whole number")


def as_groups(mesh: Mesh, name: str, given: Any) -> tuple[Group, ...]:
    """Groups of this mesh, with one for each value of mesh tags. Collective."""
    groups: list[Group] = []
    for each in several(name, given, Group, MeshTags):
        if isinstance(each, Group):
            groups.append(each)
            continue
        check_tags(mesh, name, each)
        numbers = np.unique(np.concatenate(mesh.comm.allgather(np.unique(each.values))))
        if (numbers % 1).any():
            raise InputError(f"{name} has tags that are not whole numbers. Give integer tags.")
        groups += [Group(str(n), each.dim, each.indices[each.values == n], int(n)) for n in numbers]
    check_groups(mesh, groups)
    return tuple(groups)


def check_tags(mesh: Mesh, name: str, tags: MeshTags) -> None:
    """Another mesh numbers its entities differently, unless it is a copy. Collective."""
    own, other = mesh.topology, tags.topology
    same = other.dim == own.dim
    for dim in {own.dim, tags.dim} - {0} if same else ():
        own.create_entities(dim)
        same &= np.array_equal(own.connectivity(dim, 0).array, other.connectivity(dim, 0).array)
    if largest(mesh.comm, not same):
        raise InputError(f"{name} has tags of another mesh. Make them on the problem's mesh.")


def check_groups(mesh: Mesh, groups: Iterable[Group]) -> None:
    """Refuse entities that the mesh does not have. Collective."""
    topology = mesh.topology
    for group in groups:
        if group.dim > topology.dim:
            refuse(f"The dim of group {group.name!r}", group.dim, f"0 to {topology.dim}")
        topology.create_entities(group.dim)
        owned = topology.index_map(group.dim)
        count = owned.size_local + owned.num_ghosts
        if largest(mesh.comm, ((group.entities < 0) | (group.entities >= count)).any()):
            raise InputError(
                f"Group {group.name!r} lists entities that the mesh does not have. "
                "Give each rank's own indices on the problem's mesh."
            )


def _indices(given: Any) -> NDArray[np.int32]:
    try:
        indices = np.asarray(given)
    except (ValueError, TypeError):
        indices = np.empty(())
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        refuse("entities", given, "an array of indices")
    return indices.astype(np.int32, copy=False)
