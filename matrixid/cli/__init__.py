"""The command line. Its modules import NumPy and DOLFINx only once a command has started."""

import atexit
import gc
import os
import sys

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
    freeze_imports()
    # BLAS threads would fight the ranks for cores. The libraries read these as they load.
    if not any(name in os.environ for name in _THREAD_LIMITS):
        os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    # PETSc would take SIGTERM and a closed pipe for crashes.
    os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} -no_signal_handler"

    from matrixid.cli import console
    from matrixid.cli.app import app
    from matrixid.cli.endings import exit_status

    console.set_up()
    with exit_status():
        app(prog_name="matrixid")


def freeze_imports() -> None:
    """Keep the garbage collector from scanning the modules again and again, which slows the start.

    What is alive during an import is then never freed as part of a cycle. So this is for a
    program to choose, and not for the library.
    """
    imported = 0

    def freeze(phase: str, _: object) -> None:
        nonlocal imported
        if phase == "start" and imported != (imported := len(sys.modules)):
            gc.freeze()

    gc.callbacks.append(freeze)
    atexit.register(gc.freeze)
