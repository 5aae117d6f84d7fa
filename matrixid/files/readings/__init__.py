"""Readings and wells from tables, pixel grids and mesh files, and readings back to a table."""

from matrixid.files.readings.writing import write_readings

__all__ = ["write_readings"]
