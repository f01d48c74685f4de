"""Traces the sets on which a gap stays closed: lines, surfaces and regions."""
