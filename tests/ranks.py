"""Runs test files as scripts on ranks that stay up, since starting takes longer than most tests.

A script gets `monkeypatch` for what it changes. After a failure the next one gets fresh ranks.
"""

import atexit
import json
import runpy
import subprocess
import sys
import time
from tempfile import TemporaryFile
from threading import Timer

from mpi4py import MPI

import pytest
from support import python_command

_DONE = "The script has ended on all ranks.\n"
_running = {}


def run_on_ranks(script, *arguments, ranks=3, timeout=300):
    """What the script prints. It must succeed on every rank."""
    process, errors = _running.pop(ranks, None) or _start(ranks)
    print(json.dumps([str(each) for each in (script, *arguments)]), file=process.stdin, flush=True)
    (watchdog := Timer(timeout, process.terminate)).start()
    try:
        printed = ""
        for line in process.stdout:
            if (printed := printed + line).endswith(_DONE):
                _running[ranks] = process, errors
                return printed.removesuffix(_DONE)
    finally:
        watchdog.cancel()
    process.wait()
    errors.seek(0)
    raise AssertionError(printed + errors.read())


def _start(ranks):
    errors = TemporaryFile("w+")  # noqa: SIM115
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
    command = python_command("-m", "mpi4py", __file__, ranks=ranks)
    return subprocess.Popen(command, text=True, **pipes), errors


@atexit.register
def _stop():
    for process, _ in _running.values():
        process.communicate("null\n", timeout=60)


def _next_script(comm):
    line = sys.stdin.readline() if comm.rank == 0 else None
    waiting = comm.Ibarrier()
    while not waiting.Test():  # A blocking call would keep the core busy.
        time.sleep(0.03)
    return json.loads(comm.bcast(line) or "null")


if __name__ == "__main__":
    world = MPI.COMM_WORLD.Dup()
    while command := _next_script(world):
        with pytest.MonkeyPatch.context() as monkeypatch:
            monkeypatch.setattr(sys, "argv", command)
            runpy.run_path(command[0], {"monkeypatch": monkeypatch}, "__main__")
        world.Barrier()
        if world.rank == 0:
            print(end=_DONE, flush=True)
