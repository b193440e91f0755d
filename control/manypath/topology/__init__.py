"""The graph with its ports, generators and file readers."""
