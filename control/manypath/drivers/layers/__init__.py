"""What a driver is built up from: plain switches, and then flows that are followed."""
