"""The command line. Its modules import NumPy and DOLFINx only once a command has started."""

import os

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def main() -> None:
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
