"""The flat face of a 3D body that a camera sees."""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh, entities_to_geometry, exterior_facet_indices
from numpy.typing import NDArray

from matrixid.errors import Caution, InputError, suggest
from matrixid.meshing.distribution import distribute
from matrixid.meshing.domain import Domain
from matrixid.meshing.simplices import Simplices
from matrixid.parallel import agreed
from matrixid.problem import binding

#: A face is flat if it leaves its plane by less than this share of its size.
_FLAT = 1e-4


class Face:
    """A group or a condition as a 2D mesh, seen along the axis nearest to its normal. Collective.

    `axes` are the two that an image's extent refers to.
    """

    def __init__(self, domain: Domain, where: str | int, notes: list[str]) -> None:
        comm = domain.mesh.comm
        with agreed(comm):
            own = _triangles(domain, where)
        corners = np.concatenate(comm.allgather(own)).reshape(-1, 3)
        if not len(corners):
            raise InputError(f"face = {where!r} holds no facet of the boundary. Correct it.")
        points, cells = np.unique(corners, axis=0, return_inverse=True)
        self.centre = points.mean(axis=0)
        self.normal = np.linalg.svd(points - self.centre, full_matrices=False)[2][-1]
        if abs((points - self.centre) @ self.normal).max() > _FLAT * np.ptp(points, axis=0).max():
            raise InputError(
                f"face = {where!r} is not flat. Name one plane face, or give the readings as a "
                "table with x, y and z."
            )
        self.depth = int(abs(self.normal).argmax())
        self.axes = [axis for axis in range(3) if axis != self.depth]
        if np.ptp(points[:, self.depth]):
            tilted = abs(self.normal[self.axes]).max() > _FLAT
            text = f"face = {where!r} is tilted. It was taken as seen along {'xyz'[self.depth]}."
            notes += [Caution(text)] * bool(tilted)
        else:
            self.centre, self.normal = points[0], np.eye(3)[self.depth]
        across, up = ("xyz"[axis] for axis in self.axes)
        notes.append(f"On the face {where!r}, an image's extent gives {across} and then {up}.")
        flat = Simplices(points[:, self.axes], cells.reshape(-1, 3))
        self.mesh: Mesh = distribute(flat, MPI.COMM_SELF).mesh

    def lift(self, points: NDArray) -> NDArray:
        """From the image's plane onto the face."""
        slopes = self.normal[self.axes] / self.normal[self.depth]
        depths = self.centre[self.depth] - (points - self.centre[self.axes]) @ slopes
        return np.insert(points, self.depth, depths, axis=1)


def _triangles(domain: Domain, where: str | int) -> NDArray:
    """The corners of this rank's boundary facets on the face."""
    mesh, box = domain.mesh, binding.bounding_box(domain.mesh)
    mesh.topology.create_connectivity(2, 3)
    facets = exterior_facet_indices(mesh.topology)
    corners = mesh.geometry.x[entities_to_geometry(mesh, 2, facets)]
    groups = [group for group in domain.groups if group.dim == 2]
    named = [group for group in groups if group.name == str(where)]
    for group in named or [group for group in groups if str(group.number) == str(where)]:
        return corners[np.isin(facets, group.entities)]
    if not binding.is_condition(str(where)):
        raise InputError(
            f"face: the mesh has no group {where!r} of facets. "
            f"{suggest(str(where), [group.name for group in groups])} "
            "A condition such as 'z == 0.004' also works."
        )
    condition = binding.as_formula(str(where), {}, box, {})
    return corners[np.broadcast_to(condition(corners.mean(axis=1).T), len(corners)) != 0]
