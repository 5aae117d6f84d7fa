import os
from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx must find MPI loaded)

import pytest

from benchmarks import SHARED

# Tests that run themselves under mpirun need the helpers beside this file, and this checkout.
_TESTS = Path(__file__).parent
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(_TESTS.parent), str(_TESTS), os.environ.get("PYTHONPATH")])
)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data, which is no part of the project."""
    if not (SHARED / "cases").is_dir():
        pytest.skip(f"no reference data in {SHARED}; set MATRIXID_SHARED")
    return SHARED
