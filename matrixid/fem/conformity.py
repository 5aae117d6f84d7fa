"""Whether a mesh is one conforming body.

Just outside the boundary there should be no cell. The number of cells that hold a point is the
winding number of the boundary: the exits less the entries of a ray from that point. So one test on
the boundary alone finds hanging nodes, unmerged vertices, and bodies that overlap or are nested.
"""

from itertools import chain, combinations
from math import factorial

import numpy as np
from dolfinx.mesh import Mesh, entities_to_geometry, exterior_facet_indices
from numpy.typing import NDArray

from matrixid.parallel import on_root, total

#: A gap under this share of its cells' thickness is no gap.
TOUCHING = 1e-4
#: Rays start at each facet's centre, and near each corner: this share of the way to the centre.
_INSET = 0.03
#: The rays' direction, along which no usual mesh is aligned.
_OBLIQUE = np.array([0.5377, 0.6983, 0.4721])
#: Discs that are searched at once, which bounds the memory.
_CHUNK = 2000
#: Discs that may cover one facet. More cost more than they save.
_MOST_DISCS = 100
#: Widens the discs, so that rounding loses no point at a facet's corner.
_MARGIN = 1.001
#: The rounding of a sum of volumes, over the sum of their sizes.
_ROUNDING = 1e-9


def conformity_warnings(mesh: Mesh) -> list[str]:
    """Where a mesh of triangles or tetrahedra touches or overlaps itself. Collective."""
    topology, comm, dim = mesh.topology, mesh.comm, mesh.topology.dim
    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    x, cells = mesh.geometry.x[:, :dim].astype(float), mesh.geometry.dofmaps[0][:, : dim + 1]
    facets, links = exterior_facet_indices(topology), topology.connectivity(dim - 1, dim)
    nodes = entities_to_geometry(mesh, dim - 1, facets)[:, :dim]
    opposite = cells[links.array[links.offsets[facets]]].sum(axis=1) - nodes.sum(axis=1)
    shares = comm.gather(x[np.column_stack([nodes, opposite])])
    owned = cells[: topology.index_map(dim).size_local]
    volume = total(comm, abs(np.linalg.det(x[owned[:, 1:]] - x[owned[:, :1]])).sum())
    return on_root(comm, lambda: _warnings(np.concatenate(shares), volume))


def _warnings(skin: NDArray, volume: float) -> list[str]:
    """`volume` is that of all cells, times d!."""
    if _is_convex(skin, volume):
        return []
    touching, overlapping = contacts(skin)
    remedy = 'Fuse the parts and mesh them together ("BooleanFragments" in gmsh).'
    warnings = []
    if len(touching):
        warnings.append(
            f"The mesh is not conforming: at {place(touching)} cells touch without sharing their "
            "vertices, as at a hanging node or between bodies that were meshed apart. The seam "
            f"acts as an insulating crack. {remedy}"
        )
    if len(overlapping):
        warnings.append(
            f"The mesh is not conforming: at {place(overlapping)} bodies overlap without sharing "
            f"their vertices. Nothing flows between them, and the overlap counts twice. {remedy}"
        )
    # By the divergence theorem the boundary encloses the cells' volume, unless some are folded.
    cones = np.vecdot(_normals(skin), skin[:, 0] - skin[0, 0])
    if abs(volume - cones.sum()) > _ROUNDING * abs(cones).sum():
        warnings.append("Some cells of the mesh are folded over, and overlap. Mesh the body again.")
    return warnings


def _is_convex(skin: NDArray, volume: float) -> bool:
    """A quick pass: any seam or overlap would add to the area or the volume of the convex hull."""
    from scipy.spatial import ConvexHull, QhullError  # slow to import

    dim = skin.shape[2]
    try:
        hull = ConvexHull((skin[:, :dim] - skin[0, 0]).reshape(-1, dim))
    except QhullError:
        return False
    area = np.linalg.norm(_normals(skin), axis=1).sum()
    shares = area / factorial(dim - 1) / hull.area, volume / factorial(dim) / hull.volume
    return bool(np.allclose(shares, 1, rtol=0, atol=1e-12))


def contacts(skin: NDArray) -> tuple[NDArray, NDArray]:
    """Points where the boundary touches other cells, and points where it lies inside them.

    Args:
        skin: Of shape (n, d + 1, d): each boundary facet's corners, then its cell's last vertex.
    """
    dim = skin.shape[2]
    frame = np.linalg.qr(_OBLIQUE[:dim, None], mode="complete").Q  # rays run along its first axis
    turned = (skin - skin[0, 0]) @ frame
    corners, normals = turned[:, :dim], _normals(turned)
    weights = np.vstack([np.full(dim, 1 / dim), (1 - _INSET) * np.eye(dim) + _INSET / dim])
    starts = (weights @ corners).reshape(-1, dim)
    # A slit narrows toward its tip, so the gap that counts does too.
    reach = np.outer(TOUCHING * thickness(skin), [1, *[_INSET] * dim]).ravel()
    own = np.arange(len(starts)) // len(weights)
    heading = np.sign(normals[:, 0])

    ray, facet = _crossings(starts[:, 1:], corners[..., 1:], own)
    ahead = np.vecdot(normals[facet], corners[facet, 0] - starts[ray]) / normals[facet, 0]
    ahead *= heading[own[ray]]
    exits = heading[facet] * heading[own[ray]]  # an entry is −1
    slant = np.linalg.norm(normals[facet], axis=1) / abs(normals[facet, 0])
    rounding = 4 * np.spacing(abs(skin).max()) * slant
    reach = np.minimum(reach[ray], reach[facet * len(weights)]) + rounding
    covered = np.bincount(ray, exits * (ahead > reach), len(starts)) > 0
    met = np.bincount(ray, (exits < 0) & (abs(ahead) <= reach), len(starts)) > 0
    places = (weights @ skin[:, :dim]).reshape(-1, dim)
    return places[covered & met], places[covered & ~met]


def thickness(corners: NDArray) -> NDArray:
    """About the least height of each simplex."""
    longest = longest_edges(corners)
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    return volumes / np.where(longest > 0, longest, 1) ** (corners.shape[2] - 1)


def longest_edges(corners: NDArray) -> NDArray:
    pairs = combinations(range(corners.shape[1]), 2)
    return np.max([np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in pairs], axis=0)


def _normals(skin: NDArray) -> NDArray:
    """Outward, with the facet's measure times (d − 1)! as their length."""
    *edges, inward = np.moveaxis(skin[:, 1:] - skin[:, :1], 1, 0)
    normals = np.cross(*edges) if len(edges) == 2 else edges[0][:, ::-1] * [1, -1]
    return -np.sign(np.vecdot(normals, inward))[:, None] * normals


def _crossings(points: NDArray, shadows: NDArray, own: NDArray) -> tuple[NDArray, NDArray]:
    """The pairs of a point and a segment or triangle that holds it, other than its own."""
    from scipy.spatial import KDTree  # slow to import

    tree, pairs = KDTree(points, balanced_tree=False), []
    facets, centres, radii = _discs(shadows)
    for start in range(0, len(facets), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        near = tree.query_ball_point(centres[chunk], _MARGIN * radii[chunk], return_sorted=False)
        point = np.fromiter(chain.from_iterable(near), np.intp)
        facet = np.repeat(facets[chunk], [len(each) for each in near])
        inside = _holds_origin(*(shadows[facet] - points[point, None]).T) & (own[point] != facet)
        pairs.append(point[inside] * len(shadows) + facet[inside])
    found = np.sort(np.concatenate(pairs))
    return np.divmod(found[np.diff(found, prepend=-1) > 0], len(shadows))


def _discs(shadows: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The owners, centres and radii of discs that cover the segments or triangles.

    A row of discs covers each, since one around a sliver would hold most of the boundary's points.
    """
    if shadows.shape[2] == 1:
        return np.arange(len(shadows)), shadows.mean(axis=1), np.ptp(shadows[..., 0], axis=1) / 2
    z = shadows @ [1, 1j]
    longest = abs(np.roll(z, -1, axis=1) - z).argmax(axis=1)
    a, b, c = np.take_along_axis(z, (longest[:, None] + [0, 1, 2]) % 3, axis=1).T
    height = ((c - a) / (b - a)).imag  # over the longest edge
    counts = (0.5 / abs(height).clip(0.5 / _MOST_DISCS, 0.5)).astype(int)
    owners = np.repeat(np.arange(len(z)), counts)
    along = (np.arange(len(owners)) - (counts.cumsum() - counts)[owners] + 0.5) / counts[owners]
    centres = a[owners] + (b - a)[owners] * (along + 0.5j * height[owners])
    radii = abs(b - a) * np.hypot(1 / counts, height) / 2
    return owners, np.column_stack([centres.real, centres.imag]), radii[owners]


def _holds_origin(x: NDArray, y: NDArray | None = None) -> NDArray:
    """The even–odd rule, which gives a point on a common edge to exactly one of two neighbours."""
    if y is None:
        return (x[0] > 0) != (x[1] > 0)
    next_x, next_y = np.roll(x, 1, axis=0), np.roll(y, 1, axis=0)
    crossed = ((y > 0) != (next_y > 0)) & ((x * next_y - next_x * y) * (next_y - y) > 0)
    return crossed.sum(axis=0) % 2 == 1


def place(points: NDArray) -> str:
    """The lowest of the points, which is the same on any number of ranks."""
    return f"({', '.join(f'{x:.9g}' for x in points[np.lexsort(points.T)[0]])})"
