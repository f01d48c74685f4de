"""Names what was found, and measures its charges and velocities."""
