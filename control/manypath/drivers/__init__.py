"""Orders to table entries, and digests to events, with no thread, socket or clock of their own."""
