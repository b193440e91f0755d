"""One packet through a network of P4 switches, with a scheme's real entries."""
