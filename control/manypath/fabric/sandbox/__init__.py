"""The namespaces that a fabric lives in, and the list of those that are running."""
