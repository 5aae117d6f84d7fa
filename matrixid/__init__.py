"""Identify the matrix coefficient Q of −div(Q∇u) = f from measurements of u."""

import os
import warnings
from importlib import import_module
from importlib.util import find_spec
from typing import Any

_DOLFINX = (0, 11)
_NEEDED = "matrixid needs DOLFINx 0.11 with PETSc and real double precision"
_ROUTES = (
    "The official build:  conda install -c conda-forge fenics-dolfinx=0.11 'petsc=*=real*'\n"
    'With pip alone, on Linux x86-64 with Python 3.12 or later:  pip install "PATH[fenicsx]"\n'
    "Other routes:  https://github.com/FEniCS/dolfinx#installation"
)

if missing := [name for name in ("dolfinx", "mpi4py", "petsc4py") if find_spec(name) is None]:
    raise ImportError(f"{_NEEDED}, but cannot find {', '.join(missing)}.\n{_ROUTES}")

# With more ranks than cores, MPICH's busy waiting would cost a time slice for each message.
if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    os.environ.setdefault("MPIR_CVAR_POLLS_BEFORE_YIELD", "20")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")  # for the waits that never yield
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "5")

# DOLFINx and PETSc bind to the MPI library that is loaded first.
import_module("mpi4py.MPI")

_MODULES = {
    "api": ["Plan", "Result", "check", "identify", "load", "plan", "simulate"],
    "errors": ["InputError", "SolveError"],
    "meshing.unbounded": ["unbounded_mesh"],
    "problem": [
        "Boundary",
        "Coefficient",
        "Data",
        "Equation",
        "Experiment",
        "Group",
        "Measured",
        "Parameter",
        "Penalty",
        "Problem",
        "Readings",
        "Series",
        "Solver",
        "Well",
    ],
    "view.watch": ["Watch"],
}
__all__ = [name for names in _MODULES.values() for name in names]


def _check_dolfinx() -> None:
    """Called on first use, and by `matrixid.fem`: at import, DOLFINx would slow `--help`."""
    dolfinx = import_module("dolfinx")
    version = tuple(map(int, dolfinx.__version__.split(".")[:2]))
    scalar = dolfinx.default_scalar_type.__name__
    found = f"{_NEEDED}, but finds {dolfinx.__version__} with {scalar} in {dolfinx.__path__[0]}"
    if version < _DOLFINX or scalar != "float64":
        raise ImportError(f"{found}.\n{_ROUTES}", name="dolfinx")
    if version > _DOLFINX:
        warnings.warn(f"{found}, with which it is untested.", stacklevel=1)


def __getattr__(name: str) -> Any:
    """Import on first use, so that `matrixid --help` answers at once."""
    for module, names in _MODULES.items():
        if name in names:
            _check_dolfinx()
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
