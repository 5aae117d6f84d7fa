"""What the checks of an experiment must know of its values, which no rank need hold whole."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

#: Two experiments do not share `_DISTINCT` different values among their first `_HEAD` by chance.
_DISTINCT, _HEAD = 5, 1000


class Outline(NamedTuple):
    """Copies have the same `digest`. It is None where values may agree without being copies."""

    size: int
    is_empty: bool
    digest: tuple | None


def outline(share: NDArray, comm: MPI.Comm = MPI.COMM_SELF) -> Outline:
    """Of the ranks' shares in order. Collective."""
    values = np.ravel(share)
    counts = comm.allgather(len(values))
    head = np.concatenate(comm.allgather(values[: max(_HEAD - sum(counts[: comm.rank]), 0)]))
    bits = comm.allreduce(int(values.view(f"u{values.itemsize}").sum(dtype=np.uint64))) % 2**64
    digest = (sum(counts), head.tobytes(), bits) if len(np.unique(head)) >= _DISTINCT else None
    return Outline(sum(counts), all(comm.allgather(np.isnan(values).all())), digest)
