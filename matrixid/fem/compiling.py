"""Compiling forms into FFCx's cache, which other runs share and killed runs litter."""

import fcntl
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from mpi4py import MPI

from dolfinx import fem, jit
from ufl import Form

from matrixid.parallel import on_root

T = TypeVar("T")


def compiled_form(form: Form, entity_maps: list | None = None) -> fem.Form:
    """`fem.form`, retried. Collective."""
    comm = form.integrals()[0].ufl_domain().ufl_cargo().comm
    return retried(comm, lambda: fem.form(form, entity_maps=entity_maps or None))


def retried(comm: MPI.Comm, compilation: Callable[[], T]) -> T:
    """FFCx takes a half-compiled form for another process's work, and times out for ever after.

    Runs share a lock while they compile. So to whoever holds it alone, such a form is abandoned.
    """
    cache = Path(jit.get_options()["cache_dir"])
    try:
        with _locked(comm, cache, fcntl.LOCK_SH):
            return compilation()
    except (TimeoutError, RuntimeError) as error:  # the second is the first on several ranks
        awaited = re.findall(r"libffcx_\w+\.c\b", str(error))
    with _locked(comm, cache, fcntl.LOCK_EX):
        on_root(comm, lambda: _drop_unfinished(cache, awaited))
        return compilation()


@contextmanager
def _locked(comm: MPI.Comm, cache: Path, mode: int) -> Iterator[None]:
    comm.Barrier()  # Rank 0 must not hold the lock while a latecomer still waits for it.
    with ExitStack() as stack:
        if comm.rank == 0:
            with suppress(OSError):  # a read-only cache, or a file system without locks
                cache.mkdir(parents=True, exist_ok=True)
                fcntl.flock(stack.enter_context((cache / "matrixid.lock").open("a+")), mode)
        yield


def _drop_unfinished(cache: Path, sources: list[str]) -> None:
    for name in sources:
        if not (cache / f"{name}.cached").exists():
            (cache / name).unlink(missing_ok=True)
