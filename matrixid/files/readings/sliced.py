"""Read large XDMF fields in parallel, each rank a slice, at the point where rank 0 meets them.

So notes and errors come in the order that they have on one rank.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from matrixid.errors import InputError
from matrixid.files.inputs import Inputs
from matrixid.files.meshes.formats import SUFFIXES
from matrixid.files.readings.arrays import choose_arrays
from matrixid.files.readings.options import Options
from matrixid.parallel import agreed

T = TypeVar("T")


class SlicedFields:
    """`arrays` holds this rank's slices, under keys that are the same on all ranks."""

    def __init__(self, comm: MPI.Comm, inputs: Inputs) -> None:
        self.comm, self.inputs = comm, inputs
        self.arrays: dict[int | None, Any] = {}

    def on_root(self, work: Callable[[], T]) -> T | None:
        """Do the work on rank 0, while the others join in each `read` that it calls. Collective."""
        with agreed(self.comm):
            if self.comm.rank > 0:
                while request := self.comm.bcast(None):
                    with suppress(InputError):  # rank 0 has met it too
                        self._read(*request)
                return None
            try:
                result = work()
            except (InputError, OSError):
                self.comm.bcast(None)
                raise
            self.comm.bcast(None)
        return result

    def read(self, path: Path, names: list[str], options: Options) -> dict | None:
        """Rank 0's slices of `mesh_arrays`, or None where it must read the file alone."""
        if self.comm.size == 1 or SUFFIXES.get(path.suffix.lower()) != "xdmf":
            return None
        from matrixid.files.meshes.sliced import has_sliceable_fields  # imports h5py

        if not has_sliceable_fields(path):
            return None
        return self._read(*self.comm.bcast((path, names, options)))

    def key(self, readings: object) -> int | None:
        return next((key for key, each in self.arrays.items() if each is readings), None)

    def _read(self, path: Path, names: list[str], options: Options) -> dict | None:
        from matrixid.files.meshes.sliced import read_sliced_fields

        if (mesh := read_sliced_fields(path, self.comm)) is None:
            return None
        found = choose_arrays(mesh, names, options, self.inputs, self.comm)
        self.arrays |= dict(enumerate(found.values(), len(self.arrays)))
        return found
