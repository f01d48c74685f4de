"""The symmetry of the bands: finding it, naming places by it, and restoring it to a fit."""
