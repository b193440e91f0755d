"""Patterns, size distributions, arrivals and file readers."""
