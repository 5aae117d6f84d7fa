"""What the demos' truths are made of. Positions x have shape (3, n)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray


def fibres(direction: ArrayLike, along: ArrayLike, across: ArrayLike) -> NDArray:
    """Tensors of shape (d, d, n), with one principal value along a direction of shape (d, n)."""
    unit = direction / np.linalg.norm(np.asarray(direction), axis=0)
    lengthwise = unit[:, None] * unit[None, :]
    return along * lengthwise + across * (np.eye(len(unit))[..., None] - lengthwise)


def uniform_fibres(degrees: float, along: float, across: float) -> Callable[[NDArray], NDArray]:
    """The same 2D tensor at every position."""
    direction = [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]
    return lambda x: fibres(np.outer(direction, np.ones(x.shape[1])), along, across)


def spot(x: NDArray, centre: ArrayLike, radius: float) -> NDArray:
    """1 at the centre, and falling smoothly to 0 beyond the radius."""
    offsets = x[: np.size(centre)].T - centre
    return np.exp(-(offsets**2).sum(axis=1) / radius**2)
