"""Full-size runs and timings. Start one from the top of a clone: `python -m drivers.A.B`."""

from pathlib import Path

INPUTS = Path(__file__).resolve().parents[1] / "inputs"  # the shipped inputs
