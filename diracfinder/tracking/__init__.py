"""The touchings as one or two parameters change: branches, events and phase diagrams."""
