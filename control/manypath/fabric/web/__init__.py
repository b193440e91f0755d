"""The page of a running fabric."""
