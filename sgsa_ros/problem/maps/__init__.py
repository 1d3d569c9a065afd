"""The `map` barrier: a map_server file, its clearance, and the free space that it leaves."""
