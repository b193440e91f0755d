"""Balancers that decide in P4 of their own. Each folder is what a user could write outside."""
