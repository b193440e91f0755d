"""Real traffic, its samples, and the signs that the machine set a figure."""
