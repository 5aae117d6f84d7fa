"""How a command ends: with one message, and one exit status on every rank."""

import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from matrixid.aborting import abort
from matrixid.cli.console import printable, write
from matrixid.errors import InputError, SolveError

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130

#: How many seconds a failed rank waits for the others to fail too, before it ends them.
_PATIENCE = 5.0


class Stopped(BaseException):
    """Ctrl-C or SIGTERM. Typer would swallow a KeyboardInterrupt, and its message with it."""


@contextmanager
def exit_status() -> Iterator[None]:
    # The other ranks may be inside any call on the world's communicator.
    comm = MPI.COMM_WORLD.Dup()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    try:
        yield
    except (Exception, Stopped) as error:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        status, message = _explain(error)
        together = wait_for_all(comm, _PATIENCE)
        if comm.rank == 0 or not together:
            lines = [printable(line) + "\n" for line in message.split("\n")]
            write("".join(lines), sys.__stderr__ or sys.stderr)
        if not together:
            abort(status)
        sys.exit(status)


def wait_for_all(comm: MPI.Comm, seconds: float = float("inf")) -> bool:
    """A barrier that leaves the core to others, and says whether all ranks came in time."""
    barrier, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _stop(number: int, frame: object) -> None:
    raise Stopped


def _explain(error: BaseException) -> tuple[int, str]:
    match error:
        case Stopped():
            return INTERRUPTED, str(error) or "Interrupted."
        case InputError():
            return BAD_INPUT, f"Error: {error}"
        case OSError(filename=str(name)):
            return BAD_INPUT, f"Error: {name}: {error.strerror}. Check the path and its disk."
        case SolveError() | ImportError(name="dolfinx"):
            return FAILED, f"Error: {error}"
        case MemoryError():
            return FAILED, "Error: Out of memory. Use a coarser mesh, or more nodes."
    return FAILED, "".join(traceback.format_exception(error)).rstrip()
