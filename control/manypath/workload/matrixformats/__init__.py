"""The formats of traffic matrices. `matrixfiles.py` has their table."""
