"""The parts of `drivers/strong_scaling.py`."""
