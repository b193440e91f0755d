"""Multipath load balancing for datacenters."""
