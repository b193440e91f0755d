"""One module per scheme, and the interface they are written against."""
