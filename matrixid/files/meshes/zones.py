"""Divide the cells into zones. Every function is collective."""

from collections.abc import Sequence

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError, suggest
from matrixid.files.meshes.elements import listed
from matrixid.files.meshes.labels import BOOKKEEPING, PROCESS, shared_numbers
from matrixid.meshing.domain import Domain
from matrixid.meshing.rows import positions_by_value
from matrixid.parallel import largest, total
from matrixid.problem import Group

MOST_ZONES = 100_000
REST = "ungrouped"


def default_zones(domain: Domain, zonings: list[list[str]]) -> tuple[list[Group], list[str]]:
    """The zones that the groups of cells settle, with a note on any choice or on their lack.

    Args:
        zonings: Names of the groups to try, in turn. Default: all but a solver's processes.
    """
    mesh = domain.mesh
    zones: list[Group] = []
    groups = [group for group in domain.groups if group.dim == mesh.topology.dim]
    for names in map(set, zonings or [[g.name for g in groups if not PROCESS.search(g.name)]]):
        if not zones and (tried := [group for group in groups if group.name in names]):
            zones = _partition(mesh, _finest(mesh, tried))
    taken = [zone.name for zone in zones]
    arrays = [
        name
        for name, values in domain.cell_data.items()
        if not BOOKKEEPING.search(name) and len(shared_numbers(mesh.comm, values)) > 1
    ]
    remedy = "To choose, set zones under [mesh]."
    if not zones:
        offered = listed(arrays or (group.name for group in groups))
        return [], [f"No zones were taken from {offered}. {remedy}"] if offered else []
    note = f"The zones are {listed(taken)}, not "
    used = {name.rpartition(" ")[0] for name in taken}
    labels = {group.name.rpartition(" ")[0] for group in groups if not PROCESS.search(group.name)}
    if rivals := listed(name for name in arrays if name in labels - used):
        return zones, [Caution(f"{note}the values of {rivals}. {remedy}")]
    others = listed(group.name for group in groups if group not in zones)
    return zones, [f"{note}{others}. {remedy}"] if others and len(zones) > 1 else []


def choose_zones(domain: Domain, zones: str | Sequence[str]) -> list[Group]:
    """Zones from a cell array, or from the named groups of cells."""
    mesh = domain.mesh
    groups = [group for group in domain.groups if group.dim == mesh.topology.dim]
    if isinstance(zones, str):
        if zones in ("gmsh:physical", "physical") and zones not in domain.cell_data and groups:
            return _named(mesh, groups)
        arrays = {name.casefold(): name for name in domain.cell_data}
        if name := zones if zones in domain.cell_data else arrays.get(zones.casefold()):
            return _by_value(mesh, name, domain.cell_data[name])
    chosen = []
    for name in [zones] if isinstance(zones, str) else zones:
        matches = [group for group in groups if name in (group.name, str(group.number))]
        if not matches:
            known = [*domain.cell_data, *(group.name for group in groups)]
            raise InputError(
                f"zones is {name!r}, but there is no such cell array or group of cells. "
                f"{suggest(str(name), known)}"
            )
        chosen += matches
    return _named(mesh, chosen)


def _named(mesh: Mesh, groups: Sequence[Group]) -> list[Group]:
    if zones := _partition(mesh, groups):
        return zones
    names = listed(group.name for group in groups)
    raise InputError(f"The zones {names} overlap. List groups that share no cell.")


def _by_value(mesh: Mesh, name: str, values: NDArray) -> list[Group]:
    if values.ndim > 1:
        raise InputError(
            f"zones is {name!r}, which has {values.shape[1]} components. "
            "Name an array with one number per cell."
        )
    labelled = np.flatnonzero(np.isfinite(values))
    own = np.unique(values[labelled])[: MOST_ZONES + 1]
    distinct = np.unique(np.concatenate(mesh.comm.allgather(own))).tolist()
    if len(distinct) > MOST_ZONES:
        raise InputError(
            f"zones is {name!r}, which has over {MOST_ZONES:,} different values. "
            'Name an array of zone numbers, or use per = "cell".'
        )
    members = positions_by_value(values[labelled])
    zones = []
    for value in distinct:
        cells = labelled[members.get(value, [])].astype(np.int32)
        number = int(value) if value % 1 == 0 else None
        label = str(values.dtype.type(value) if number is None else number)
        zones.append(Group(label, mesh.topology.dim, cells, number))
    return _partition(mesh, zones)


def _finest(mesh: Mesh, groups: Sequence[Group]) -> list[Group]:
    """Leave out groups that only gather others, as a set of all elements does."""
    cells = mesh.topology.index_map(mesh.topology.dim)
    sizes = total(mesh.comm, [(group.entities < cells.size_local).sum() for group in groups])
    covered = np.zeros(cells.size_local + cells.num_ghosts, dtype=bool)
    fresh = np.zeros(len(groups))
    for k in np.argsort(sizes, kind="stable"):
        fresh[k] = not covered[groups[k].entities].all()
        covered[groups[k].entities] = True
    needed = (total(mesh.comm, fresh) > 0) & (sizes < cells.size_global)
    return [group for group, keep in zip(groups, needed, strict=True) if keep] or [groups[0]]


def _partition(mesh: Mesh, groups: Sequence[Group]) -> list[Group]:
    """The groups and a zone of the remaining cells, or nothing where groups overlap."""
    counts = np.zeros(len(mesh.topology.original_cell_index), dtype=int)
    for group in groups:
        counts[group.entities] += 1
    if largest(mesh.comm, counts) > 1:
        return []
    rest = np.flatnonzero(counts == 0).astype(np.int32)
    if total(mesh.comm, len(rest)):
        return [*groups, Group(REST, mesh.topology.dim, rest)]
    return list(groups)
