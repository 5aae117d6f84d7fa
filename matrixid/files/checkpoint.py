"""The checkpoint file: a `Snapshot` in input order, which any number of ranks can read.

It is a NumPy archive of plain arrays, `cells/NAME` and `vertices/NAME`, with a `header.json`.
Rank 0 writes and reads it a block at a time, so no rank holds a whole array.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile, ZipInfo

from mpi4py import MPI

import numpy as np
from dolfinx.fem import functionspace
from dolfinx.mesh import Mesh
from numpy.lib import format as npy
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.grid import cell_keys
from matrixid.files.folder import recover, staged
from matrixid.files.ordering import Ordering, relay, vertex_keys
from matrixid.inverse.records import Snapshot
from matrixid.parallel import on_root

FORMAT = 1
NAME = "checkpoint.npz"
_AFRESH = "To start afresh, run without --resume."
_BLOCK_ROWS = 2**16


def write(snapshot: Snapshot, mesh: Mesh, fingerprint: Mapping[str, str], folder: Path) -> None:
    """Replace the folder's checkpoint, in one step. Collective."""
    comm, orderings = mesh.comm, _orderings(mesh)
    header = {"format": FORMAT, "fingerprint": fingerprint, "scalars": dict(snapshot.scalars)}
    blocks = {
        f"{place}/{name}.npy": ordering.block(np.asarray(rows))
        for place, ordering in orderings.items()
        for name, rows in getattr(snapshot, place).items()
    }

    def pack(path: Path, arrivals: Iterator[NDArray]) -> None:
        with ZipFile(path, "w") as archive:
            archive.writestr(ZipInfo("header.json"), json.dumps(header, default=_plain))
            for name, own in blocks.items():
                shape = (orderings[name.split("/")[0]].count, *own.shape[1:])
                layout = {"descr": own.dtype.str, "fortran_order": False, "shape": shape}
                with archive.open(name, "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, layout)
                    for block in islice(arrivals, comm.size):
                        member.write(block.astype(own.dtype, copy=False).tobytes())

    with staged(comm, folder, "checkpoint") as stage:
        relay(comm, list(blocks.values()), lambda arrivals: pack(stage / NAME, arrivals))


def read(mesh: Mesh, fingerprint: Mapping[str, str], folder: Path) -> Snapshot:
    """Read the folder's checkpoint, unless it was made from other inputs. Collective."""
    comm, path = mesh.comm, folder / NAME
    scalars, members = on_root(comm, lambda: _read_header(path, fingerprint))
    arrays = {}
    for place, ordering in _orderings(mesh).items():
        places = ordering.places()
        arrays[place] = {
            name.removeprefix(f"{place}/").removesuffix(".npy"): _pick(
                comm, _blocks(path, name, ordering.count), places
            )
            for name in members
            if name.startswith(f"{place}/")
        }
    return Snapshot(arrays["cells"], arrays["vertices"], scalars)


def has_mesh(mesh: Mesh, fingerprint: Mapping[str, str], folder: Path) -> bool:
    """Whether the folder's checkpoint was made on this mesh. Collective."""

    def stored() -> str:
        with _opened(folder / NAME) as archive:
            return json.loads(archive.read("header.json"))["fingerprint"]["the mesh"]

    return on_root(mesh.comm, stored) == fingerprint["the mesh"]


def exists(comm: MPI.Comm, folder: Path) -> bool:
    """Whether the folder holds a checkpoint. Collective."""
    on_root(comm, lambda: recover(folder))
    return on_root(comm, (folder / NAME).exists)


def _orderings(mesh: Mesh) -> dict[str, Ordering]:
    keys = {"cells": cell_keys(mesh), "vertices": vertex_keys(functionspace(mesh, ("P", 1)))}
    return {place: Ordering(mesh.comm, each) for place, each in keys.items()}


def _plain(value: np.generic | NDArray) -> Any:
    return value.tolist()


def _read_header(path: Path, fingerprint: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
    with _opened(path) as archive:
        header = json.loads(archive.read("header.json"))
        if header["format"] > FORMAT:
            raise InputError(
                f"{path} has format {header['format']}, from a later matrixid. "
                f"Upgrade to continue it. {_AFRESH}"
            )
        if changed := [k for k, old in header["fingerprint"].items() if fingerprint.get(k) != old]:
            raise InputError(
                f"{path} was made from other inputs. Changed since: {', '.join(changed)}. "
                f"Restore them to continue. {_AFRESH}"
            )
        return header["scalars"], archive.namelist()


def _blocks(path: Path, name: str, count: int) -> Iterator[NDArray]:
    with _opened(path) as archive, archive.open(name) as member:
        npy.read_magic(member)
        shape, _, dtype = npy.read_array_header_1_0(member)
        if shape[0] != count or dtype.kind not in "biuf":
            raise ValueError(f"{name} does not suit the mesh")
        for start in range(0, count, _BLOCK_ROWS):
            size = (min(_BLOCK_ROWS, count - start), *shape[1:])
            data = member.read(int(np.prod(size)) * dtype.itemsize)
            yield np.frombuffer(data, dtype).reshape(size)


def _pick(comm: MPI.Comm, blocks: Iterator[NDArray], places: NDArray) -> NDArray:
    """Show every rank the blocks that rank 0 reads, and keep the rows at `places`."""
    order = np.argsort(places)
    wanted, kept, start = places[order], [], 0
    while (block := on_root(comm, lambda: next(blocks, None))) is not None:
        first, last = np.searchsorted(wanted, [start, start + len(block)])
        kept.append(block[wanted[first:last] - start])
        start += len(block)
    return np.concatenate(kept)[np.argsort(order)]


@contextmanager
def _opened(path: Path) -> Iterator[ZipFile]:
    try:
        with ZipFile(path) as archive:
            yield archive
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in a dozen ways
        raise InputError(f"{path} is damaged or no checkpoint ({error}). {_AFRESH}") from error
