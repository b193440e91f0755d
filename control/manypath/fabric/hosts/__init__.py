"""Linux hosts in Mininet, with their agents and their shim."""
