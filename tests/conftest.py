import os
from pathlib import Path

from mpi4py import MPI  # noqa: F401  (DOLFINx must find MPI loaded)

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and public data, which is no part of the project."""
    default = Path(__file__).parents[2] / "shared"
    folder = Path(os.environ.get("MATRIXID_SHARED", default)).resolve()
    if not (folder / "cases").is_dir():
        pytest.skip(f"no reference data in {folder}; set MATRIXID_SHARED")
    return folder
