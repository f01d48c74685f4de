"""Turns the ends of Newton runs into a list of distinct touchings and minima."""
