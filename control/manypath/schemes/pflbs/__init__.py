"""PFLBS: hosts route by port address, and probe their paths."""
