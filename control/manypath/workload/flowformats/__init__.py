"""The formats of flow lists. `flowfiles.py` has their table."""
