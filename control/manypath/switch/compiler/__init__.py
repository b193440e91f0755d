"""BMv2 JSON to C. Only integers and names of our own making ever reach the C."""
