"""What is timed. Each measurement has a process of its own, and returns plain figures."""

from mpi4py import MPI  # noqa: F401  DOLFINx binds to the MPI library that is loaded first.
