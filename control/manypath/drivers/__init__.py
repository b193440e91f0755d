"""One implementation of `Network` for each P4 program."""
