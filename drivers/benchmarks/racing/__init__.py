"""The parts of `drivers/benchmarks/race.py`."""
