"""Meshes from files, as conforming linear simplices."""

from matrixid.files.meshes.formats import SUFFIXES
from matrixid.files.meshes.reading import read_mesh, read_simplices

__all__ = ["SUFFIXES", "read_mesh", "read_simplices"]
