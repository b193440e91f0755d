"""Traces of jobs, each read into a `Schedule`."""
