"""When checkpoints are written: at intervals, on a signal, and after the last step."""

import time
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

from matrixid.errors import InputError
from matrixid.files import checkpoint
from matrixid.files.fingerprint import fingerprint
from matrixid.files.folder import prepare
from matrixid.files.interrupts import Interrupted, Request
from matrixid.inverse.records import Progress, Snapshot
from matrixid.parallel import total
from matrixid.problem import Problem

#: Checkpoints are at least this many seconds apart, and take at most this share of the time.
INTERVAL = 5.0
SHARE = 0.02


class Checkpointer:
    """A callback that keeps a checkpoint in a folder, after calling `first`. Collective."""

    def __init__(
        self,
        problem: Problem,
        folder: Path,
        request: Request,
        first: Callable[[Progress], object] | None = None,
    ) -> None:
        self.problem, self.folder, self.request, self.first = problem, folder, request, first
        self.comm = problem.mesh.comm
        self._due = time.monotonic() + INTERVAL
        self._unsaved: Progress | None = None
        self._iteration = 0
        prepare(self.comm, folder)

    @cached_property
    def _fingerprint(self) -> dict[str, str]:
        return fingerprint(self.problem)

    def read(self) -> Snapshot | None:
        """The folder's checkpoint, where there is one."""
        if not checkpoint.exists(self.comm, self.folder):
            return None
        return checkpoint.read(self.problem.mesh, self._fingerprint, self.folder)

    def __call__(self, progress: Progress) -> None:
        if self.first is not None:
            self.first(progress)
        self._unsaved, self._iteration = progress, progress.step.iteration
        self.pause()

    def pause(self) -> None:
        """Write the latest step if that is due, and stop if a signal has asked for it."""
        stop, due = total(self.comm, [bool(self.request.number), time.monotonic() >= self._due])
        if stop:
            advice = "Continue with --resume." if self.flush() else "No checkpoint was written."
            raise Interrupted(f"Interrupted after iteration {self._iteration}. {advice}")
        if due:
            self.flush()

    def flush(self) -> bool:
        """Write the latest step, and say whether that worked. A full disk ends no run."""
        start = time.monotonic()
        try:
            if self._unsaved is not None:
                snapshot = self._unsaved.snapshot()
                checkpoint.write(snapshot, self.problem.mesh, self._fingerprint, self.folder)
                self._unsaved = None
        except InputError as error:
            if self.comm.rank == 0:
                warnings.warn(f"The checkpoint was not written. {error}", stacklevel=1)
        end = time.monotonic()
        self._due = end + max(INTERVAL, (end - start) / SHARE)
        return self._unsaved is None
