"""Runs that share FFCx's cache neither spoil nor outwait each other's work."""

import json
import os
import signal
import subprocess
import sysconfig
import time

import pytest
from support import python_command

SCRIPT = """
from mpi4py import MPI
import ufl
from dolfinx import fem, mesh
from matrixid.fem.compiling import compiled_form
square = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
print("compiling", flush=True)
print(round(fem.assemble_scalar(compiled_form(3 * ufl.dx(square))), 9), flush=True)
"""
#: Stands before the real compiler, and holds it up until the file `go` exists.
GATE = """#!/bin/sh
case " $* " in *" -c "*) echo >>"{0}/calls" ;; esac
while [ ! -e "{0}/go" ]; do sleep 0.05; done
exec {1} "$@"
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    gate = tmp_path / "cc"
    gate.write_text(GATE.format(tmp_path, os.environ.get("CC", sysconfig.get_config_var("CC"))))
    gate.chmod(0o755)
    monkeypatch.setenv("CC", str(gate))
    options = {"cache_dir": str(tmp_path / "cache"), "timeout": 1}
    (tmp_path / "dolfinx_jit_options.json").write_text(json.dumps(options))
    started = []

    def start():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        command = python_command("-c", SCRIPT)
        started.append(subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes))
        return started[-1]

    yield start
    for each in started:
        if each.poll() is None:
            os.killpg(each.pid, signal.SIGKILL)
        each.communicate()


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.02)


def test_a_slow_compilation_in_another_process_is_awaited_and_shared(start, tmp_path):
    first = start()
    wait_for(tmp_path / "calls", first)
    second = start()
    assert second.stdout.readline() == "compiling\n"
    time.sleep(2)  # twice FFCx's timeout
    (tmp_path / "go").touch()
    assert first.communicate(timeout=120)[0] == "compiling\n3.0\n"
    assert second.communicate(timeout=120)[0] == "3.0\n"
    assert (tmp_path / "calls").read_text() == "\n"


def test_a_run_takes_over_when_the_one_it_waits_for_is_killed(start, tmp_path):
    first = start()
    wait_for(tmp_path / "calls", first)
    second = start()
    assert second.stdout.readline() == "compiling\n"
    os.killpg(first.pid, signal.SIGKILL)
    (tmp_path / "go").touch()
    assert second.communicate(timeout=120)[0] == "3.0\n"
