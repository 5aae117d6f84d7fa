from mpi4py import MPI  # noqa: F401  (DOLFINx must find MPI loaded)

import pytest

from benchmarks import SHARED


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data, which is no part of the project."""
    if not (SHARED / "cases").is_dir():
        pytest.skip(f"no reference data in {SHARED}; set MATRIXID_SHARED")
    return SHARED
