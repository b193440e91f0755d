"""Hedera: large flows are placed by first fit, on their estimated demand."""
