"""Cut quadrilaterals, pyramids, prisms and hexahedra into simplices that meet face to face.

Each four-sided face is cut through its lowest-numbered vertex, so the two cells that share it
agree. Each solid is then a cone over the faces that miss its own lowest-numbered vertex.
"""

import numpy as np
from numpy.typing import NDArray

from matrixid.files.meshes.elements import SHAPES

HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


def signed_volumes(corners: NDArray) -> NDArray:
    """The areas or volumes of simplices with corners of shape (..., d + 1, d)."""
    a, b, *c = np.moveaxis(corners[..., 1:, :] - corners[..., :1, :], -2, 0)
    if not c:
        return (a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) / 2
    return (np.cross(a, b) * c[0]).sum(axis=-1) / 6


def split_faces(quads: NDArray) -> NDArray:
    """The two triangles of each face of a solid: shape (n, 2, 3)."""
    return _halves(quads, quads.argmin(axis=1) % 2)


def split_quads(quads: NDArray, points: NDArray) -> NDArray:
    """The two triangles of each plane cell. Any diagonal conforms, so take the better one."""
    x = points[quads]
    areas = signed_volumes(x[:, HALVES])
    lengths = np.linalg.norm(x[:, :2] - x[:, 2:], axis=2)
    # The margin keeps rounding from choosing between the equal diagonals of a rectangle.
    unequal = abs(lengths[:, 0] - lengths[:, 1]) > 0.0123 * lengths.sum(axis=1)
    diagonal = np.where(unequal, lengths.argmin(axis=1), quads.argmin(axis=1) % 2)
    smaller = (areas * np.sign(areas.sum(axis=2, keepdims=True))).min(axis=2)
    chosen, other = (smaller[np.arange(len(quads)), k] for k in (diagonal, 1 - diagonal))
    return _halves(quads, np.where(chosen < 0.123 * other, 1 - diagonal, diagonal))


def split_solids(
    shape: str, solids: NDArray, points: NDArray, next_point: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Tetrahedra, the solid that each came from, and the solids that needed a centre point.

    The cone from a corner folds over in a badly warped solid. Such solids are cones from new
    points at their centres, numbered from `next_point`.
    """
    faces = [solids[:, face] for face in SHAPES[shape].faces]
    skin = np.hstack([split_faces(f) if f.shape[1] == 4 else f[:, None] for f in faces])
    apex = solids.min(axis=1)
    cones = np.dstack([np.broadcast_to(apex[:, None], skin.shape[:2]), skin])
    kept = distinct(cones)
    volumes = np.zeros(kept.shape)
    volumes[kept] = signed_volumes(points[cones[kept]])
    whole = volumes.sum(axis=1, keepdims=True)
    warped = (kept & (volumes * whole < 1e-3 * whole**2)).any(axis=1)
    cones[warped, :, 0] = next_point + np.arange(warped.sum())[:, None]
    kept[warped] = distinct(skin[warped])
    return cones[kept], np.nonzero(kept)[0], solids[warped]


def distinct(simplices: NDArray) -> NDArray:
    """Which simplices repeat no vertex. Files write a prism as a hexahedron that does."""
    return (np.diff(np.sort(simplices, axis=-1), axis=-1) != 0).all(axis=-1)


def _halves(quads: NDArray, diagonal: NDArray) -> NDArray:
    return quads[np.arange(len(quads))[:, None, None], HALVES[diagonal]]
