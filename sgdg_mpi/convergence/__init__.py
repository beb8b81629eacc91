"""Convergence studies: an input is run again with one thing refined, and the results compared.

This is the work behind `sgdg-mpi converge`. `variants` lists the refinements, `study` runs them,
`comparison` judges the results, and `picture` draws them.
"""
