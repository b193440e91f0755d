"""From an outcome to its figures, bounds and warnings."""
