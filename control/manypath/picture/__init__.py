"""The moving picture of a network, which the live page and the report share."""
