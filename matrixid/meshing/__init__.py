"""Mesh generation for the built-in shapes, and the distribution of any mesh over the ranks."""

from matrixid.meshing.shapes import box, disc, polygon

__all__ = ["box", "disc", "polygon"]
