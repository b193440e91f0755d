"""Adaptive routing in the switches."""
