"""Graded triangles or tetrahedra from a grid of boxes, by Maubach's newest vertex bisection.

The cells keep a few shapes however often they are halved, and the result is the coarsest conforming
mesh that is fine enough. So it depends on no numbering, and copes with any range of sizes.
"""

from collections.abc import Callable, Sequence
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from matrixid.memory import available_memory
from matrixid.meshing.limits import check_cells


def bisected(
    axes: Sequence[NDArray], too_large: Callable[[NDArray], NDArray]
) -> tuple[NDArray, NDArray]:
    """The points and cells of the grid with these lines, once no cell is too large.

    `too_large` judges cells by their corners, of shape (m, d + 1, d).
    """
    dim, memory = len(axes), available_memory()
    points, cells = _kuhn_simplices(axes)
    tags = np.full(len(cells), dim)  # a cell is cut between its corner 0 and this one
    first, second = np.array(list(combinations(range(dim + 1), 2))).T
    cut, middles = np.empty(0, np.int64), np.empty(0, np.int64)
    marked = too_large(points[cells])
    while marked.any():
        check_cells(len(cells) + marked.sum(), dim, memory)
        parents, tag = cells[marked], tags[marked, None]
        edges = _keys(parents[:, 0], np.take_along_axis(parents, tag, axis=1)[:, 0])
        fresh = np.unique(edges[~_among(edges, cut)])
        ends = np.array(np.divmod(fresh, 2**32))
        slots = np.searchsorted(cut, fresh)
        cut = np.insert(cut, slots, fresh)
        middles = np.insert(middles, slots, len(points) + np.arange(len(fresh)))
        points = np.concatenate([points, points[ends].mean(axis=0)])

        middle, corner = middles[np.searchsorted(cut, edges), None], np.arange(dim + 1)
        shifted = np.where(corner < tag, np.roll(parents, -1, axis=1), parents)
        halves = np.concatenate([np.where(corner == tag, middle, c) for c in (parents, shifted)])
        kept = cells[~marked]
        cells = np.concatenate([kept, halves])
        tags = np.concatenate([tags[~marked], np.tile((tag[:, 0] - 2) % dim + 1, 2)])

        # A cell with a vertex in the middle of an edge is halved too.
        touched = np.zeros(len(points), dtype=bool)
        touched[ends] = True
        marked = np.append(touched[kept].sum(axis=1) > 1, np.ones(len(halves), dtype=bool))
        suspects = cells[marked]
        marked[marked] = _among(_keys(suspects[:, first], suspects[:, second]), cut).any(axis=1)
        marked[len(kept) :] |= too_large(points[halves])
    return points, cells


def widths(corners: NDArray) -> NDArray:
    """The side of the square or cube that d! cells of each one's size would fill."""
    return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) ** (1 / corners.shape[2])


def _kuhn_simplices(axes: Sequence[NDArray]) -> tuple[NDArray, NDArray]:
    """Each box cut into d! cells around a diagonal, as the mirror image of its neighbours."""
    dim, shape = len(axes), [len(axis) for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    boxes = np.indices([n - 1 for n in shape]).reshape(dim, -1).T[:, None, None]
    steps = np.tri(dim + 1, dim, -1, dtype=int)
    paths = np.array([steps[:, order] for order in permutations(range(dim))])
    corners = boxes + np.where(boxes % 2, paths, 1 - paths)
    return points, np.ravel_multi_index(tuple(corners.reshape(-1, dim).T), shape).reshape(
        -1, dim + 1
    )


def _keys(a: NDArray, b: NDArray) -> NDArray:
    return np.minimum(a, b) * 2**32 + np.maximum(a, b)


def _among(keys: NDArray, ordered: NDArray) -> NDArray:
    return np.append(ordered, -1)[np.searchsorted(ordered, keys)] == keys
