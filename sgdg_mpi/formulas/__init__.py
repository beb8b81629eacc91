"""Formulas as trees: parsing, derivatives, exact separation, bounds and timelines."""
