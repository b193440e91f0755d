"""Decoding, tables, numbers, units and specs, as people write them."""
