"""Builds a run from a problem, and steps it."""
