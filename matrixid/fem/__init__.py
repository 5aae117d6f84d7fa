"""Finite elements on a distributed mesh: spaces, fields, edges and point location."""

from matrixid import _check_dolfinx

_check_dolfinx()
