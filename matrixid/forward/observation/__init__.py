"""The readings: where and when they were taken, and how they follow from the states."""
