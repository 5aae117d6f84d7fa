"""Helpers that start real processes, on one rank or on several."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parent
MPIRUN = shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def python_command(*arguments, ranks=1):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def run_python(*arguments, ranks=1, timeout=300, **options):
    command = python_command(*arguments, ranks=ranks)
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def matrixid(*arguments, **options):
    """Run the command line from outside."""
    return run_python("-m", "matrixid", *arguments, **options)
