"""Measurements of accuracy and speed. They are no part of the installed package."""
