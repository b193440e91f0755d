"""The flow-level engine."""
