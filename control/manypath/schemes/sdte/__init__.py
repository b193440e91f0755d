"""SDTE: link weights for exponential splitting, planned from a measured matrix."""
