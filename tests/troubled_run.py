"""The command line, with one kind of trouble arranged: `python troubled_run.py KIND ARGUMENTS`."""

import os
import resource
import signal
import sys

from mpi4py import MPI

from matrixid import view
from matrixid.cli import endings, main
from matrixid.cli.progress import Display
from matrixid.files import checkpointer

LAST = MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1


def at_step(number, action):
    show = Display.__call__

    def show_and_act(self, progress):
        show(self, progress)
        if progress.step.iteration == number and LAST:
            action()

    Display.__call__ = show_and_act


def fill_the_disk():
    """From now on a write beyond 1,000 bytes fails, on the rank that writes."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))


match sys.argv.pop(1).split("="):
    case ["sigterm", step]:
        at_step(int(step), lambda: signal.raise_signal(signal.SIGTERM))
    case ["bug"]:
        endings._PATIENCE = 0.5
        at_step(2, lambda: 1 / 0)
    case ["full"]:
        LAST = MPI.COMM_WORLD.rank == 0
        at_step(2, fill_the_disk)
    case ["checkpoint-always"]:
        checkpointer.INTERVAL, checkpointer.SHARE = 0, float("inf")
    case ["drawing-fails"]:
        view.write_pictures_and_report = lambda *_: 1 / 0
    case ["drawing-crashes"]:
        view.write_pictures_and_report = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
    case unknown:
        raise SystemExit(f"There is no trouble {unknown}.")
main()
