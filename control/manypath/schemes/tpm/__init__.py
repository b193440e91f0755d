"""TPM: flows on a few VLAN trees, which a genetic search finds."""
