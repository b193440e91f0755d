"""The switches of each live engine, and the links between them."""
