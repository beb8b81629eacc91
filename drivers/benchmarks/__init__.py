"""Timings. `benchmark`, `race` and `compare_grids` are commands, and the rest their parts."""
