"""Meshes from files and from built-in shapes, as conforming linear simplices."""

from matrixid.files.meshes.domain import Domain
from matrixid.files.meshes.formats import SUFFIXES
from matrixid.files.meshes.reading import read_mesh, read_simplices
from matrixid.files.meshes.shapes import box, disc, polygon
from matrixid.files.meshes.simplices import Simplices

__all__ = [
    "SUFFIXES",
    "Domain",
    "Simplices",
    "box",
    "disc",
    "polygon",
    "read_mesh",
    "read_simplices",
]
