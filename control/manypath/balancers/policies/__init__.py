"""Schemes in which the hosts choose the paths, and the switches only hash."""
