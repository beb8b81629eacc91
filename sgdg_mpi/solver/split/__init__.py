"""Operator splitting, `time.scheme: split`, whose steps no CFL condition limits.

Start at `stepper`, which takes the substeps. `controller` chooses the length and the order of a
step, `composition` lists its substeps, and `widening` adapts the grid, with `votes`.
"""
