"""Which arrays label parts of the body, and what their groups are called."""

import re

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

MOST_GROUPS = 1000  # from one array
LABEL = re.compile(
    r"(?:^|[\W_]|(?<=[a-z])(?=[A-Z]))"
    r"(?i:(mat|material|zone|region|physical|(sub)?domain|marker|tag|label)s?_?(ids?)?)$"
)
#: A solver's division of its work, which gives groups but says nothing of the material.
PROCESS = re.compile(r"(?i)(^|[\W_])(proc(ess(or)?)?|(mpi)?rank|cpu|owner)_?(id)? \d+$")
BOOKKEEPING = re.compile(r"(?i)^vtk|geometrical|partition|global|original|pedigree|^rank$")


def is_label(name: str, dtype: np.dtype) -> bool:
    """Whether a cell array is meant as labels, by its type or else by its name."""
    return not BOOKKEEPING.search(name) and (dtype.kind in "iu" or bool(LABEL.search(name)))


def group_numbers(values: NDArray) -> list[int]:
    """The array's values, if they are few and whole. NaN marks the unlabelled."""
    if values.ndim > 1:
        return []
    distinct = np.unique(values[np.isfinite(values)])
    return [] if len(distinct) > MOST_GROUPS or (distinct % 1).any() else list(map(int, distinct))


def shared_numbers(comm: MPI.Comm, values: NDArray) -> list[int]:
    """The same of an array that is spread over the ranks. Collective."""
    if values.ndim > 1:
        return []
    own = np.unique(values[np.isfinite(values)])[: MOST_GROUPS + 1]
    return group_numbers(np.concatenate(comm.allgather(own)))


def group_name(array: str, number: int) -> str:
    return f"{array} {number}"
