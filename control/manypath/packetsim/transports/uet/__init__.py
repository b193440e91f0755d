"""A sprayed transport, after the Ultra Ethernet Consortium's public simulator."""
