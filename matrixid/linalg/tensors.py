"""Cellwise algebra on arrays of symmetric matrices, of shape (n, d, d)."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from matrixid.linalg.kernels import kernels

_CHUNK = 8192


def in_chunks(function: Callable[..., NDArray], *arrays: NDArray) -> NDArray:
    """A row-wise function of the arrays, with temporaries that stay small and in the cache."""
    first = function(*(each[:_CHUNK] for each in arrays))
    if len(arrays[0]) <= _CHUNK:
        return first
    result = np.empty((len(arrays[0]), *first.shape[1:]))
    result[:_CHUNK] = first
    for start in range(_CHUNK, len(result), _CHUNK):
        result[start : start + _CHUNK] = function(
            *(each[start : start + _CHUNK] for each in arrays)
        )
    return result


def basis(dim: int, kind: str = "tensor") -> NDArray:
    """An orthonormal basis of the admissible matrices, so coordinates keep the Frobenius norm.

    The kinds "transverse" and "laminate" have their axis last.
    """
    identity = np.eye(dim)
    if kind == "isotropic":
        return identity[None] / np.sqrt(dim)
    matrices = [np.outer(axis, axis) for axis in identity]
    if kind == "transverse":
        return np.array([sum(matrices[:-1]) / np.sqrt(dim - 1), matrices[-1]])
    if kind != "diagonal":
        pairs = combinations(identity[:-1] if kind == "laminate" else identity, 2)
        matrices += [(np.outer(a, b) + np.outer(b, a)) / np.sqrt(2) for a, b in pairs]
    return np.array(matrices)


def to_matrices(coordinates: NDArray, frame: NDArray) -> NDArray:
    flat = np.dot(coordinates, frame.reshape(len(frame), -1))
    return flat.reshape(*flat.shape[:-1], *frame.shape[1:])


def to_coordinates(matrices: NDArray, frame: NDArray) -> NDArray:
    if _is_repeated(matrices):
        return np.broadcast_to(to_coordinates(matrices[0], frame), (len(matrices), len(frame)))
    flat = frame.reshape(len(frame), -1)
    return np.reshape(matrices, (*np.shape(matrices)[:-2], flat.shape[1])) @ flat.T


def _is_repeated(matrices: NDArray) -> bool:
    """Whether all are one broadcast matrix. What is made of them then takes no time or memory."""
    return np.ndim(matrices) == 3 and len(matrices) > 1 and not np.asarray(matrices).strides[0]


def eigen(matrices: NDArray) -> tuple[NDArray, NDArray]:
    """Eigenvalues in ascending order and eigenvectors as columns, like `numpy.linalg.eigh`."""
    size = matrices.shape[-1]
    values, vectors = np.empty(matrices.shape[:-1]), np.empty(matrices.shape)
    kernels("blocks", N=size).eigen(values.size // size, matrices, values, vectors)
    return values, vectors


def compose(values: NDArray, vectors: NDArray) -> NDArray:
    """The matrices with these eigenvalues and eigenvectors."""
    size, matrices = vectors.shape[-1], np.empty(vectors.shape)
    values = np.broadcast_to(values, vectors.shape[:-1])
    kernels("blocks", N=size).compose(values.size // size, values, vectors, matrices)
    return matrices


def apply(function: Callable[[NDArray], NDArray], matrices: NDArray) -> NDArray:
    """The matrices with this function applied to their eigenvalues."""
    if _is_repeated(matrices):
        return np.broadcast_to(apply(function, matrices[:1]), matrices.shape)
    values, vectors = eigen(matrices)
    return compose(function(values), vectors)


def exp(matrices: NDArray) -> NDArray:
    return apply(np.exp, matrices)


def log(matrices: NDArray) -> NDArray:
    return apply(np.log, matrices)


def invert(matrices: NDArray) -> NDArray:
    """Invert positive definite matrices in place."""
    kernels("blocks", N=matrices.shape[-1]).invert(len(matrices), matrices)
    return matrices


def congruent(outer: NDArray, inner: NDArray) -> NDArray:
    """outer · inner · outerᵀ, in the place of `inner`."""
    kernels("blocks", N=inner.shape[-1]).congruent(len(inner), outer, inner, inner)
    return inner


def project(matrices: NDArray, low: float, high: float) -> NDArray:
    """The nearest matrices whose eigenvalues lie between the bounds."""
    return apply(lambda values: values.clip(low, high), matrices)


def exp_slopes(values: NDArray) -> NDArray:
    """Divided differences of exp between each pair of eigenvalues."""
    slopes = np.empty((*values.shape, size := values.shape[-1]))
    kernels("blocks", N=size).exp_slopes(values.size // size, values, slopes)
    return slopes


def clip_slopes(values: NDArray, low: float, high: float) -> NDArray:
    """Divided differences of clipping between each pair of eigenvalues."""
    clipped = values.clip(low, high)
    rise, run = (v[..., :, None] - v[..., None, :] for v in (clipped, values))
    inside = np.broadcast_to((clipped == values)[..., None], run.shape).astype(float)
    return np.divide(rise, run, out=inside, where=run != 0)


def derivative(vectors: NDArray, slopes: NDArray, frame: NDArray) -> NDArray:
    """A spectral function's derivative as (n, m, m) blocks in the frame's coordinates.

    By the Daleckii–Krein formula it scales a direction's entries, in the eigenbasis, by the
    function's divided differences.
    """
    blocks = np.empty((len(vectors), len(frame), len(frame)))
    cells = kernels("cells", D=frame.shape[1], M=len(frame))
    cells.derivative(len(blocks), vectors, np.broadcast_to(slopes, vectors.shape), frame, blocks)
    return blocks


def spectral_derivative(
    coordinates: NDArray, frame: NDArray, slopes: Callable[[NDArray], NDArray]
) -> NDArray:
    """`derivative` at these coordinates, for the divided differences that `slopes` gives."""

    def blocks(rows: NDArray) -> NDArray:
        values, vectors = eigen(to_matrices(rows, frame))
        return derivative(vectors, slopes(values), frame)

    return in_chunks(blocks, coordinates)


def product_form(left: NDArray, right: NDArray, frame: NDArray) -> NDArray:
    """The (n, m, m) blocks of the form tr(H · left · H · right) in the frame's coordinates."""
    blocks = np.empty((len(left), len(frame), len(frame)))
    cells = kernels("cells", D=frame.shape[1], M=len(frame))
    cells.product_form(len(blocks), left, right, frame, blocks)
    return blocks


def times(blocks: NDArray, rows: NDArray) -> NDArray:
    """Each block applied to its row."""
    products = np.empty(blocks.shape[:2])
    kernels("blocks", N=blocks.shape[1]).times(len(blocks), blocks, rows, products)
    return products


def principal_axes(matrices: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Principal values (largest first), the largest one's direction, and its angle.

    The angle is in degrees, anticlockwise from x in the xy-plane, in (−90, 90].
    """
    values, vectors = eigen(matrices)
    direction = vectors[..., -1]
    x, y = direction[..., 0], direction[..., 1]
    flip = np.where(abs(x) > 1e-14, x, y) < 0
    direction = np.where(flip[..., None], -direction, direction)
    angle = np.degrees(np.arctan2(direction[..., 1], abs(direction[..., 0])))
    return values[..., ::-1], direction, angle


def components(dim: int) -> dict[str, tuple[int, int]]:
    """The names and places of the distinct entries: q11, q12, q22, then q13, q23, q33."""
    return {f"q{i + 1}{j + 1}": (i, j) for j in range(dim) for i in range(j + 1)}
