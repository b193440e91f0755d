"""A person at a running fabric: the prompt, the shell, probes and packet tests."""
