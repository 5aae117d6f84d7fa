"""Compiling forms in spite of what a killed run has left in FFCx's cache."""

import time
from collections.abc import Callable
from contextlib import suppress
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
    """FFCx takes a half-compiled form for another process's work, and times out for ever after."""
    try:
        return compilation()
    except (TimeoutError, RuntimeError):  # the second stands for the first on several ranks
        on_root(comm, _drop_abandoned)
    return compilation()


def _drop_abandoned() -> None:
    options = jit.get_options()
    for source in Path(options["cache_dir"]).glob("libffcx_*.c"):
        with suppress(FileNotFoundError):
            overdue = time.time() - source.stat().st_mtime > options["timeout"]
            if overdue and not source.with_suffix(".c.cached").exists():
                source.unlink()
