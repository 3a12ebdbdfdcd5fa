"""Several controllers on the same disturbances: their table, their fronts and its files."""
