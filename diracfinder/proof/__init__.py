"""The rigorous check that a search missed nothing."""
