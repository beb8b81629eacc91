"""Full-size runs and timings. Start one from the top of a clone: `python -m drivers.A.B`."""
