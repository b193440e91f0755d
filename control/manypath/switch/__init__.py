"""The embedded switch: it runs p4c's BMv2 JSON as generated C and serves P4Runtime."""
