"""The regularisation weight: chosen from the readings, or approached in stages."""
