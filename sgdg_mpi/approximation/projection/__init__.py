"""The L2 projection of formulas and of stored solutions, and estimates of its error."""
