"""The commands and their progress display."""
