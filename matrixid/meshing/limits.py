"""Refuse a mesh that cannot fit in memory, before any of it is built."""

from mpi4py import MPI

from matrixid.errors import InputError
from matrixid.memory import available_memory
from matrixid.parallel import total

#: By dimension. Less than any identification takes, so nothing that could run is refused.
BYTES_PER_CELL = {2: 1000, 3: 2000}


def pooled_memory(comm: MPI.Comm) -> float:
    """The bytes that all ranks together may still take. Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharing = machine.size  # type: ignore[union-attr]
    machine.Free()
    return total(comm, available_memory() / sharing)


def check_cells(count: float, dim: int, memory: float) -> None:
    if not count * BYTES_PER_CELL[dim] <= memory:
        raise InputError(
            f"The mesh would have about {count:.3g} cells, too many for the {memory / 1e9:.3g} GB "
            f"of memory available, which hold at most {memory / BYTES_PER_CELL[dim]:.3g}. "
            "Use fewer, larger cells, or run on more machines."
        )


def check_bytes(count: float) -> None:
    """Refuse the arrays that a file announces, where this process could not work on them."""
    if not 4 * count <= (memory := available_memory()):
        raise InputError(
            f"It announces {count / 1e9:.3g} GB of data, too much for the {memory / 1e9:.3g} GB of "
            "memory available. Use fewer cells, or save the mesh as XDMF and run on more machines."
        )
