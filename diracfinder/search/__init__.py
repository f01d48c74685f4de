"""Subdivides the zone, solves from the cells in which a gap could close, and proves the result."""
