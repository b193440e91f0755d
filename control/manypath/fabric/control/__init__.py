"""The P4Runtime controller: it makes the switches hold what the drivers want."""
