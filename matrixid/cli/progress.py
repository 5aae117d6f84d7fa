"""Progress: one line that changes on a terminal, and plain lines in a batch log."""

import os
import shutil
import sys
from typing import TYPE_CHECKING, Self

from mpi4py import MPI

from matrixid.cli.console import write

if TYPE_CHECKING:
    from matrixid.inverse.records import Progress, Step

#: A log gets every step at first, and then one every few seconds.
_EVERY_STEP, _LOG_SECONDS, _TERMINAL_SECONDS = 50, 5.0, 0.1


class Display:
    """A callback that shows the steps. On leaving it, the last one stands on the screen."""

    def __init__(self) -> None:
        # Open MPI makes stdout a terminal even on its way to a log, but leaves stderr a pipe.
        on_screen = sys.stdout.isatty() and sys.stderr.isatty()
        self._terminal = on_screen and os.environ.get("TERM") != "dumb"
        self._shown: Step | None = None
        self._latest: Step | None = None
        self._count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._latest is not None:
            if self._latest is not self._shown:
                self._show(self._latest)
            if self._terminal:
                write("\n", sys.stdout)

    def __call__(self, progress: "Progress") -> None:
        if MPI.COMM_WORLD.rank:
            return
        step = self._latest = progress.step
        self._count += 1
        pause = _TERMINAL_SECONDS if self._terminal else _LOG_SECONDS
        early = self._shown is None or self._count <= _EVERY_STEP
        if early or (self._shown is not None and step.seconds - self._shown.seconds >= pause):
            self._show(step)

    def _show(self, step: "Step") -> None:
        self._shown = step
        line = (
            f"iteration {step.iteration:>3}  misfit {step.misfit:.4e}  step {step.step:<7.2g}  "
            f"time {step.seconds:.1f} s  residual {step.residual:.1e}  weight {step.weight:.1e}"
        )
        width = shutil.get_terminal_size().columns - 1  # a wrapped line cannot be rewritten
        while self._terminal and len(line) > width and "  " in line:
            line = line.rpartition("  ")[0]
        write(f"\r{line}\x1b[K" if self._terminal else f"{line}\n", sys.stdout)
