"""Other packages, set up for the reference cases. None is a dependency."""
