"""Takes each point through its engine, here, in workers or on a cluster."""
