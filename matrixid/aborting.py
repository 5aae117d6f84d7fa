"""Ending all ranks from one, without losing its last words."""

import fcntl
import os
import stat
import termios
import time
from contextlib import suppress

from mpi4py import MPI

#: How many seconds the launcher may take to read the output, and then to pass it on.
_READING, _PASSING_ON = 10.0, 0.1


def abort(status: int) -> None:
    """End every rank. A launcher that hears of this first drops what is left in the pipes."""
    deadline = time.monotonic() + _READING
    while (_unread(1) or _unread(2)) and time.monotonic() < deadline:
        time.sleep(0.01)
    time.sleep(_PASSING_ON)
    MPI.COMM_WORLD.Abort(status)


def _unread(descriptor: int) -> bool:
    with suppress(OSError):
        if stat.S_ISFIFO(os.fstat(descriptor).st_mode):
            return any(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))
    return False
