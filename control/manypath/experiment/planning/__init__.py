"""From cases to the points to run, and from a point to its trial."""
