"""The packet engine: the compiled P4 and modelled TCP hosts, in virtual time."""
