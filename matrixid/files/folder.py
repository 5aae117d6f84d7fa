"""Writing into an output folder without harming what it holds.

Files come in sets, each of one kind, such as "results". A set is written to a hidden folder and
replaces the last set of its kind only when it is whole. A list of checksums tells our own files
from the user's, which are never replaced or deleted.
"""

import fcntl
import hashlib
import json
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from mpi4py import MPI

from matrixid.errors import InputError
from matrixid.parallel import on_root

HIDDEN = ".matrixid"
_LIST = ".checksums.json"
_held: set[Path] = set()


def prepare(comm: MPI.Comm, folder: Path) -> None:
    """Create the folder, and find out before any work whether it takes files. Collective."""

    def probe() -> None:
        (folder / HIDDEN).mkdir(parents=True, exist_ok=True)
        recover(folder)
        for path in (folder / f"{HIDDEN}-probe", folder / HIDDEN / "probe"):
            try:
                path.write_bytes(bytes(4096))
            finally:
                path.unlink(missing_ok=True)

    with _explained(folder):
        on_root(comm, probe)


@contextmanager
def claimed(comm: MPI.Comm, folder: Path) -> Iterator[None]:
    """Keep other processes out of the folder. Claims may nest. Collective."""
    with ExitStack() as stack:
        with _explained(folder):
            on_root(comm, lambda: stack.enter_context(_locked(folder)))
        yield


@contextmanager
def staged(comm: MPI.Comm, folder: Path, kind: str) -> Iterator[Path]:
    """Give a folder to write a set into, and publish the set if the block succeeds. Collective."""
    stage = folder / HIDDEN / f"{kind}.partial"

    def begin() -> None:
        recover(folder)
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir(parents=True)

    with claimed(comm, folder), _explained(folder):
        on_root(comm, begin)
        try:
            yield stage
            comm.Barrier()
            on_root(comm, lambda: _publish(folder, stage))
        finally:
            if comm.rank == 0:
                shutil.rmtree(stage, ignore_errors=True)


def discard(comm: MPI.Comm, folder: Path, kind: str) -> None:
    """Delete our own files of a kind. Collective."""
    with staged(comm, folder, kind):
        pass


def recover(folder: Path) -> None:
    """Move every whole set into place. Killed at any point, it can be called again."""
    if any((folder / HIDDEN).glob("*.ready")):
        with _locked(folder):  # The set may be one that a live run is moving.
            for ready in (folder / HIDDEN).glob("*.ready"):
                _move_in(folder, ready)


def is_ours(folder: Path, name: str, kind: str) -> bool:
    """Whether the folder holds this file just as we last wrote it."""
    path = folder / name
    known = _checksums(folder / HIDDEN / f"{kind}.json").get(name)
    inside = path.parent == folder and name != ".." and not path.is_symlink()
    return known is not None and inside and path.exists() and _checksum(path) == known


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops the lock with its process, so a killed run leaves none behind."""
    (folder / HIDDEN).mkdir(parents=True, exist_ok=True)
    lock = (folder / HIDDEN / "lock").resolve()
    if lock in _held:
        yield
        return
    with lock.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another run is writing there. Wait for it to end, or choose another "
                "output folder."
            ) from None
        except OSError:  # Some clusters' file systems have no locks.
            pass
        _held.add(lock)
        try:
            yield
        finally:
            _held.remove(lock)


def _publish(folder: Path, stage: Path) -> None:
    (stage / _LIST).write_text(json.dumps({path.name: _checksum(path) for path in stage.iterdir()}))
    for path in stage.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.fsync(file.fileno())
    stage.rename(stage.with_suffix(".ready"))
    recover(folder)


def _move_in(folder: Path, ready: Path) -> None:
    kind = ready.stem
    if (ready / _LIST).exists():
        new = _checksums(ready / _LIST)
        for name in _checksums(folder / HIDDEN / f"{kind}.json").keys() - new:
            if is_ours(folder, name, kind):
                _delete(folder / name)
        for path in ready.iterdir():
            if path.name != _LIST:
                _make_room(folder, path.name, kind)
                path.replace(folder / path.name)
        (ready / _LIST).replace(folder / HIDDEN / f"{kind}.json")
    ready.rmdir()


def _make_room(folder: Path, name: str, kind: str) -> None:
    path = folder / name
    if is_ours(folder, name, kind):
        if path.is_dir():
            _delete(path)
    elif os.path.lexists(path):
        spares = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
        kept = path.rename(next(spare for spare in spares if not os.path.lexists(spare)))
        warnings.warn(f"{path} was your own, or edited. It is kept as {kept}.", stacklevel=1)


def _delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()


def _checksum(path: Path) -> str:
    """Of a file's content, or of the names and sizes in a folder of pieces."""
    if path.is_dir():
        listing = sorted((each.name, each.stat().st_size) for each in path.iterdir())
        return hashlib.sha256(repr(listing).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _checksums(path: Path) -> dict[str, str]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, TypeError, ValueError):
        return {}


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there: {error.strerror or error}. "
            "Free some space, or choose another output folder."
        ) from error
