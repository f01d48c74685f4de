"""Runs the numerics' tasks here, in threads or on an executor."""
