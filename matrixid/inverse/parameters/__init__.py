"""Blocks of unknowns, each with its map to physical values and its bounds."""

from typing import Protocol

from numpy.typing import NDArray


class Parameter(Protocol):
    """TensorField x, in rows. The optimisers work on x, and the model on `physical(x)`."""

    def physical(self, x: NDArray) -> NDArray: ...

    def slopes(self, x: NDArray) -> NDArray | None:
        """The derivative of `physical` for each row, or None where it is the identity."""

    def project(self, x: NDArray) -> NDArray:
        """The nearest unknowns within the bounds."""
