"""The sources, reactions and inflows whose formulas use the solution."""
