"""The formats of topology files. `table.py` lists them."""
