"""Gives a model a parameter: a field, scaled spin-orbit coupling, any term, or a path of fits."""
