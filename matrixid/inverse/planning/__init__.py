"""Optimal experimental design: where further sensors and wells remove the most variance."""
