"""Convergence studies: an input is run again with one thing refined, and the results compared."""
