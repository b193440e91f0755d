"""The hosts' transports. Each is a folder of C, with its settings in Python."""
