"""The built-in shapes. Every function is collective.

Without `cells`, a shape is graded to its `survey`, and `size` is its longest edge.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod
from numbers import Integral, Real

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshing
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike, NDArray

from matrixid.errors import InputError
from matrixid.meshing.distribution import distribute, entity_nodes
from matrixid.meshing.domain import Domain
from matrixid.meshing.limits import check_cells, pooled_memory
from matrixid.meshing.survey import Survey
from matrixid.parallel import agreed
from matrixid.problem import Group

#: The sides of a box, at the low and the high end of each axis.
SIDES = {
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}
MOST_VERTICES = 20_000


def box(
    corners: ArrayLike,
    comm: MPI.Comm,
    *,
    cells: Sequence[int] | None = None,
    size: float | None = None,
    survey: Survey | None = None,
) -> Domain:
    """A rectangle or brick between two opposite corners, with its sides as groups."""
    example = "two opposite corners, such as [[0, 0], [2, 1]]"
    given = _coordinates("box", corners, example, lambda shape: shape in ((2, 2), (2, 3)))
    low, high = np.sort(given, axis=0)
    if not (high - low > 1e-7 * (high - low).max()).all():
        raise InputError(f"box {given.tolist()} has a side of no length. Give {example}.")
    _check_width("box", (high - low).min(), given)
    if cells is not None:
        if size is not None:
            raise InputError("A box has both cells and size. Give one of them.")
        domain = Domain(_regular(low, high, cells, comm))
    else:
        domain = _graded(comm, "rectangle" if len(low) == 2 else "brick", (low, high), size, survey)
    return replace(domain, groups=_sides(domain.mesh, low, high))


def disc(
    centre: ArrayLike,
    radius: float,
    comm: MPI.Comm,
    *,
    size: float | None = None,
    survey: Survey | None = None,
) -> Domain:
    middle = _coordinates("The disc's centre", centre, "[x, y]", lambda shape: shape == (2,))
    check_length("The disc's radius", radius)
    _check_width("The disc", radius, middle)
    return _graded(comm, "disc", (middle, float(radius)), size, survey)


def polygon(
    vertices: ArrayLike,
    comm: MPI.Comm,
    *,
    size: float | None = None,
    survey: Survey | None = None,
) -> Domain:
    """A polygon that does not cross itself. Its vertices run either way round."""
    example = "three or more vertices, such as [[0, 0], [4, 0], [2, 3]]"
    given = _coordinates("polygon", vertices, example, lambda s: s[1:] == (2,) and s[0] >= 3)
    if len(given) > MOST_VERTICES:
        raise InputError(
            f"polygon has {len(given):,} vertices, over the limit of {MOST_VERTICES:,}. "
            "Simplify it, or give a mesh file."
        )
    _check_width("polygon", np.ptp(given, axis=0).max(), given)
    return _graded(comm, "polygon", (given,), size, survey)


def _regular(low: NDArray, high: NDArray, cells: Sequence[int], comm: MPI.Comm) -> Mesh:
    dim = len(low)
    if np.shape(cells) != (dim,) or not all(isinstance(n, Integral) and n > 0 for n in cells):
        raise InputError(f"cells is {cells}. Give {dim} positive whole numbers, one for each axis.")
    counts = [int(n) for n in cells]
    check_cells(min((2 if dim == 2 else 6) * prod(counts), 1e300), dim, pooled_memory(comm))
    create = meshing.create_rectangle if dim == 2 else meshing.create_box
    return create(comm, [low, high], counts, ghost_mode=meshing.GhostMode.shared_facet)


def _graded(
    comm: MPI.Comm,
    shape: str,
    dimensions: tuple,
    size: float | None,
    survey: Survey | None,
) -> Domain:
    if size is not None:
        check_length("size", size)
    whole = None
    with agreed(comm):
        if comm.rank == 0:
            from matrixid.meshing import graded  # SciPy's geometry is slow to import

            whole = getattr(graded, shape)(*dimensions, size, survey or Survey())
    return distribute(whole, comm)


def _sides(mesh: Mesh, low: NDArray, high: NDArray) -> list[Group]:
    dim = len(low)
    nodes = entity_nodes(mesh, dim - 1)
    groups = []
    for axis, names in enumerate(SIDES[dim]):
        rounding = 4 * np.spacing(max(abs(low[axis]), abs(high[axis])))
        reach = 1e-10 * (high[axis] - low[axis]) + rounding
        for name, level in zip(names, (low[axis], high[axis]), strict=True):
            on_side = abs(mesh.geometry.x[:, axis] - level) <= reach
            near = np.flatnonzero(on_side[nodes[:, 0]])
            facets = near[on_side[nodes[near]].all(axis=1)]
            groups.append(Group(name, dim - 1, facets.astype(np.int32)))
    return groups


def _coordinates(
    key: str, given: ArrayLike, example: str, fits: Callable[[tuple[int, ...]], bool]
) -> NDArray:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if not fits(array.shape) or not (abs(array) < 1e50).all():
        raise InputError(f"{key} is {str(given)[:80]}. Give {example}, in finite numbers.")
    return array


def check_length(key: str, value: float) -> None:
    if not (isinstance(value, Real) and 0 < value < 1e50):
        raise InputError(f"{key} is {value}. Give a positive number.")


def _check_width(key: str, width: float, coordinates: NDArray) -> None:
    if not width > max(1e-11 * abs(coordinates).max(), 1e-14):
        raise InputError(
            f"{key} is {width:g} wide, which rounding would swamp. Move the origin nearer to it, "
            "or use a smaller unit of length."
        )
