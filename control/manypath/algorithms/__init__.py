"""The papers' algorithms as pure functions."""
