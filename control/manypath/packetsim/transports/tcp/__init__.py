"""TCP and MPTCP, as Linux has them."""
