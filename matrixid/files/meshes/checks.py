"""Name what is wrong with a mesh. All tolerances are relative to its own cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import factorial

import numpy as np
from numpy.typing import NDArray

from matrixid.errors import InputError
from matrixid.fem.conformity import TOUCHING, contacts, longest_edges, place, thickness
from matrixid.files.meshes.elements import SHAPES, Elements
from matrixid.files.meshes.splitting import signed_volumes
from matrixid.meshing.rows import label_rows

THINNEST = 1e-9  # a cell's height over its longest edge
FLAT = 1e-6  # the range of z over the mesh's width


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Put the file's name before the message of an input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from error.__cause__


def check_arrays(elements: Elements, dim: int) -> None:
    """Check that there are cells, and that they and the arrays fit the points."""
    points = elements.points
    if dim < 2:
        raise InputError(
            f"It has {'only points or lines' if elements.blocks else 'no cells'}, so no area or "
            "volume. Mesh the body in 2D or 3D. In gmsh, put the body itself in a physical group."
        )
    if points.ndim != 2 or not dim <= points.shape[1] <= 3:
        raise InputError(f"Its {dim}D cells have points of shape {points.shape}. Export it again.")
    for name, nodes in elements.blocks:
        if nodes.shape[1] < SHAPES[name].corners:
            raise InputError(f"A {name} cell has only {nodes.shape[1]} vertices. Export it again.")
        check_indices(nodes, len(points))
        check_finite(points[nodes])
    for arrays, count in ((elements.point_data, len(points)), (elements.cell_data, elements.count)):
        for name, values in arrays.items():
            if len(values) != count:
                raise InputError(
                    f"Its array {name!r} has {len(values)} rows, not {count}. Export it again."
                )


def check_indices(nodes: NDArray, count: int) -> None:
    if (missing := (nodes < 0) | (nodes >= count)).any():
        raise InputError(
            f"A cell refers to vertex {nodes[missing][0]}, but there are {count} vertices. "
            "Export the whole mesh again."
        )


def check_finite(coordinates: NDArray) -> None:
    if not (abs(coordinates.astype(float, copy=False)) < 1e50).all():
        raise InputError("A vertex has a coordinate that is not a finite number. Correct it.")


def flat_elevation(points: NDArray) -> float:
    """The constant z of a surface mesh's points."""
    rounding = np.finfo(np.result_type(points, np.float32)).eps
    x = points.astype(float)
    low, high, width = x[:, 2].min(), x[:, 2].max(), np.ptp(x, axis=0).max()
    if high - low <= FLAT * width + 2 * rounding * abs(high):
        return float((low + high) / 2)
    spread = np.linalg.svd(x - x.mean(axis=0), compute_uv=False)
    if spread[-1] <= FLAT * spread[0]:
        raise InputError(
            f"It is a flat surface, but tilted out of the xy plane: z runs from {low:g} to "
            f"{high:g}. Rotate it, and the readings, so that z is constant."
        )
    raise InputError(
        f"It is a curved surface mesh, not flat: z runs from {low:g} to {high:g}. Give a plane "
        "mesh at constant z, or mesh the volume. In gmsh, put the volume in a physical group."
    )


def check_volumes(corners: NDArray) -> None:
    rounding = 4 * np.finfo(float).eps * abs(corners[:, 0]).max(axis=1)
    dim, longest = corners.shape[2], longest_edges(corners)
    least = (THINNEST * longest + rounding) * longest ** (dim - 1) / factorial(dim)
    if (flat := abs(signed_volumes(corners)) <= least).any():
        raise InputError(
            f"It has degenerate cells, with zero {'area' if dim == 2 else 'volume'}: "
            f"{flat.sum():,}, one at {place(corners[flat].mean(axis=1))}. "
            "Remove them or mesh the body again."
        )


def check_mesh(points: NDArray, cells: NDArray) -> None:
    """Check that the cells have volume, are not folded, and are joined wherever they touch."""
    cells = np.sort(cells, axis=1)
    check_volumes(corners := points[cells])
    facets, sides = sided_facets(cells, corners)
    outer, overlapping = sort_facets(facets, sides)
    if len(overlapping):
        raise InputError(
            f"Its cells overlap or are folded over, at {len(overlapping):,} facets, one at "
            f"{place(points[facets[overlapping]].mean(axis=1))}. Mesh the body again."
        )
    skin = np.column_stack([facets[outer], cells.T.ravel()[outer]])
    check_seams(skin, points[skin])


def sided_facets(cells: NDArray, corners: NDArray) -> tuple[NDArray, NDArray]:
    """The facets of cells whose vertices are in rising order, and on which side each cell lies."""
    turn = np.sign(signed_volumes(corners)).astype(np.int8)
    omitted = range(cells.shape[1])
    facets = np.concatenate([np.delete(cells, k, axis=1) for k in omitted])
    return facets, np.concatenate([turn * (-1) ** k for k in omitted])


def sort_facets(facets: NDArray, sides: NDArray) -> tuple[NDArray, NDArray]:
    """The rows of the facets with one cell, and of those with more than one on a side."""
    first, labels = label_rows(facets)
    counts = np.bincount(labels)
    overlapping = (counts > 2) | (abs(np.bincount(labels, sides)) > 1)
    return first[counts == 1], first[overlapping]


def check_seams(skin: NDArray, corners: NDArray) -> None:
    """Refuse parts that touch but are not joined: the seam would act as an insulating crack.

    Args:
        skin: The vertices of each boundary facet, then its cell's last; `corners` their places.
    """
    from scipy.spatial import KDTree

    _, first, vertex = np.unique(skin[:, :-1], return_index=True, return_inverse=True)
    points = corners[:, :-1].reshape(-1, corners.shape[2])[first]
    reach = np.full(len(points), np.inf)
    np.minimum.at(reach, vertex.reshape(len(skin), -1), TOUCHING * thickness(corners)[:, None])
    if (twins := KDTree(points).query(points, k=2)[0][:, 1] <= reach).any():
        raise InputError(
            f"It has {twins.sum():,} unmerged duplicate vertices, one at {place(points[twins])}, "
            "so the cells there are not connected. Merge them: "
            '"Coherence Mesh" in gmsh, or "Clean to Grid" in ParaView.'
        )
    if len(touching := contacts(corners)[0]):
        raise InputError(
            f"It is not conforming: at {place(touching)} cells touch without sharing a whole "
            'facet, as at a hanging node. Mesh the parts together ("BooleanFragments" in gmsh).'
        )
