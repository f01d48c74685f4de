"""Settles what the user left open: gaps, tolerances and the first grid."""
