"""Convergence studies: an input is run again with one thing changed, and the results compared.

This is the work behind `sgdg-mpi converge`. `study` makes the runs, `variants` lists the changes,
and `comparison` judges the results. `refinement` goes on refining until a result holds. `report`
and `picture` present the outcome, and `api` is the entry from Python.
"""
