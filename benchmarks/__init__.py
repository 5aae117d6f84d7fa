"""Measurements of accuracy and speed. They are no part of the installed package."""

import os
from pathlib import Path

#: The reference cases and public data, which are no part of the project.
SHARED = Path(os.environ.get("MATRIXID_SHARED", Path(__file__).parents[2] / "shared")).resolve()
