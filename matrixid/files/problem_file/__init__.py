"""The problem file: its text, its keys, and what their values mean."""
