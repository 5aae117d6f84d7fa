"""The files of a result: writing them, and reading them back."""

from matrixid.files.results.reading import read
from matrixid.files.results.stored import Stored

__all__ = ["Stored", "read"]
