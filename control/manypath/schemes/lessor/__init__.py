"""LESSOR: long flows get a path and a rate, shortest first."""
