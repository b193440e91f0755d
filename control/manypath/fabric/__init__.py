"""The live engines: Mininet, P4Runtime drivers, host agents and traffic."""
