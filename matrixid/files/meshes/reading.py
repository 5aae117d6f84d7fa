"""Read a mesh file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from matrixid.files.meshes.checks import check_mesh, naming
from matrixid.files.meshes.formats import SUFFIXES, check_file, read_elements
from matrixid.files.meshes.simplices import to_simplices
from matrixid.files.meshes.zones import choose_zones, default_zones
from matrixid.meshing.distribution import distribute
from matrixid.meshing.domain import Domain
from matrixid.meshing.limits import check_cells, pooled_memory
from matrixid.meshing.simplices import Simplices
from matrixid.parallel import agreed


def read_mesh(
    path: str | Path, comm: MPI.Comm, *, zones: str | Sequence[str] | None = None
) -> Domain:
    """Read, check and distribute a mesh. Collective.

    Args:
        zones: A cell array, or names of cell groups. Default: the file's cell groups.
    """
    path = Path(path)
    memory = pooled_memory(comm)
    with naming(path):
        with agreed(comm):
            check_file(path)
        domain = whole = None
        if comm.size > 1 and SUFFIXES.get(path.suffix.lower()) == "xdmf":
            from matrixid.files.meshes.sliced import read_sliced  # imports h5py

            domain = read_sliced(path, comm, memory)
        if domain is None:
            with agreed(comm):
                whole = _checked(path, memory) if comm.rank == 0 else None
            domain = distribute(whole, comm)
        if zones is None:
            chosen, notes = default_zones(domain, comm.bcast(whole.zonings if whole else []))
        else:
            chosen, notes = choose_zones(domain, zones), []
    return replace(domain, zones=chosen, notes=[*domain.notes, *notes], files=[path, *domain.files])


def read_simplices(path: str | Path) -> Simplices:
    """Read a mesh and its arrays on the calling rank alone. Its cells need not be joined."""
    with naming(path):
        whole = to_simplices(read_elements(Path(path)))
    return replace(whole, files=[Path(path), *whole.files])


def _checked(path: Path, memory: float) -> Simplices:
    whole = to_simplices(read_elements(path))
    check_cells(len(whole.cells), whole.points.shape[1], memory)
    check_mesh(whole.points, whole.cells)
    return whole
