"""DRILL (Ghorbani et al., SIGCOMM 2017)."""
