import gc
import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx must find MPI loaded)

import pytest

from benchmarks import SHARED

# Tests that run themselves under mpirun need the helpers beside this file, and this checkout.
_TESTS = Path(__file__).parent
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(_TESTS.parent), str(_TESTS), os.environ.get("PYTHONPATH")])
)


def pytest_configure():
    """Each worker keeps to its own cores. Its ranks would otherwise queue behind another's work."""
    if "PYTEST_XDIST_WORKER" in os.environ and hasattr(os, "sched_setaffinity"):
        cores, worker = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER"][2:])
        workers = min(int(os.environ["PYTEST_XDIST_WORKER_COUNT"]), len(cores))
        os.sched_setaffinity(0, cores[worker % workers :: workers])
        # A waiting rank naps. It should wake soon, but not push aside the rank that it waits for.
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            Path("/proc/self/timerslack_ns").write_text("20000")


def pytest_collection_finish():
    gc.freeze()  # Collections need not scan the modules again.


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data, which is no part of the project."""
    if not (SHARED / "cases").is_dir():
        pytest.skip(f"no reference data in {SHARED}; set MATRIXID_SHARED")
    return SHARED
