"""Tracking: the paths of the touchings as a parameter changes, and where they meet."""
