"""Covers the zone with cells, and halves those in which a gap could close."""
