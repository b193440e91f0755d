"""Stored runs: writing them, reading them and comparing them."""
