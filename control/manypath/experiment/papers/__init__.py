"""The papers' experiments, and a verdict on each claim."""
