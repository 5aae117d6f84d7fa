"""The matrices S that stand for Q: its logarithm, or Q itself. x holds their coordinates."""

import numpy as np
from numpy.typing import NDArray

from matrixid.linalg import tensors


class Linear:
    """S = Q, in which the energy misfit is convex."""

    curved = False

    def of(self, eigenvalues: NDArray) -> NDArray:
        """The eigenvalues of S, from those of Q."""
        return eigenvalues

    inverse = of

    def differences(self, eigenvalues: NDArray) -> NDArray | float:
        """The divided differences of `inverse`."""
        return 1.0

    def of_matrices(self, Q: NDArray) -> NDArray:
        return Q

    def physical(self, x: NDArray, frame: NDArray) -> NDArray:
        return x

    def slopes(self, x: NDArray, frame: NDArray) -> NDArray | None:
        return None

    def sizes(self, x: NDArray) -> NDArray:
        """A large change in each row."""
        return np.linalg.norm(x, axis=-1)

    def log_determinants(self, S: NDArray) -> NDArray:
        return np.linalg.slogdet(S)[1]

    def log_determinant_gradients(self, S: NDArray) -> NDArray:
        return np.linalg.inv(S)

    def multiplied(self, x: NDArray, log_factor: float, identity: NDArray) -> NDArray:
        return x * np.exp(log_factor)


class Logarithmic:
    """S = log Q, which keeps Q positive definite and treats all sizes alike."""

    curved = True
    differences, of_matrices = staticmethod(tensors.exp_slopes), staticmethod(tensors.log)

    def of(self, eigenvalues: NDArray) -> NDArray:
        return np.log(eigenvalues)

    def inverse(self, eigenvalues: NDArray) -> NDArray:
        return np.exp(eigenvalues)

    def physical(self, x: NDArray, frame: NDArray) -> NDArray:
        def rows(some: NDArray) -> NDArray:
            return tensors.to_coordinates(tensors.exp(tensors.to_matrices(some, frame)), frame)

        return tensors.in_chunks(rows, x)

    def slopes(self, x: NDArray, frame: NDArray) -> NDArray:
        return tensors.spectral_derivative(x, frame, tensors.exp_slopes)

    def sizes(self, x: NDArray) -> NDArray:
        return np.ones(x.shape[:-1])

    def log_determinants(self, S: NDArray) -> NDArray:
        return np.trace(S, axis1=1, axis2=2)

    def log_determinant_gradients(self, S: NDArray) -> NDArray:
        return np.eye(S.shape[-1])

    def multiplied(self, x: NDArray, log_factor: float, identity: NDArray) -> NDArray:
        return x + log_factor * identity


SCALES: dict[str, Linear | Logarithmic] = {"linear": Linear(), "log": Logarithmic()}
