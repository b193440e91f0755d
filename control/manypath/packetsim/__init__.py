"""The packet engine: the compiled P4 and modelled hosts, in virtual time."""
