"""Refuse a mesh that cannot fit in memory, before any of it is built."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import numpy as np

from matrixid.errors import InputError
from matrixid.parallel import total

#: By dimension. Less than any identification takes, so nothing that could run is refused.
BYTES_PER_CELL = {2: 1000, 3: 2000}


def available_memory(sharing: int = 1) -> float:
    """The bytes that this process may still take, as one of `sharing` on its machine."""
    machine = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    machine = min(_kilobytes("/proc/meminfo", "MemAvailable") or machine, _container_limit())
    allowances = [machine / sharing]
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            allowances.append(max(cap - _kilobytes("/proc/self/status", used), 0))
    return min(allowances)


def pooled_memory(comm: MPI.Comm) -> float:
    """The bytes that all ranks together may still take. Collective."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharing = machine.size  # type: ignore[union-attr]
    machine.Free()
    return total(comm, available_memory(sharing))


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


def _kilobytes(path: str, key: str) -> float:
    """One entry of a Linux status file in bytes, or 0 on other systems."""
    with suppress(OSError):
        for line in Path(path).read_text().splitlines():
            if line.startswith(f"{key}:"):
                return 1024.0 * int(line.split()[1])
    return 0.0


def _container_limit() -> float:
    """The tightest control-group limit, as containers and batch systems set them."""
    root = Path("/sys/fs/cgroup")
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            own = Path(group.lstrip("/"))
            if controller in ("", "memory"):
                files += [root / controller / folder / name for folder in (own, *own.parents)]
    limit = np.inf
    for file in files:
        with suppress(OSError, ValueError):
            limit = min(limit, int(file.read_text()))
    return limit
