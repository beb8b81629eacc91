"""The parts of `drivers/benchmark.py`."""
