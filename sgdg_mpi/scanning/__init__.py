"""Scans: an input is run for each combination of the values of some keys.

This is the work behind `sgdg-mpi scan`. `points` lists the combinations, `dispatch` divides the
ranks among their runs, `table` gathers and fits the results, and `picture` draws them. `survey`
drives these steps, and `api` is the entry from Python.
"""
